"""The fast paths: each hands one kind of problem to the kernels, and takes their answer back."""
