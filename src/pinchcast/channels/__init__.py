"""One file for each channel model: a function from ``Links`` to the factor on each free-space term."""
