"""One file for each algorithm; ``kernels`` holds the compiled parts that they share."""
