"""What all kernels are built from: the compiler, vector instructions and small numerical routines."""
