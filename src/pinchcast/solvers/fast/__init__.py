"""The fast paths: each passes one kind of problem to the compiled kernels, and returns their designs."""
