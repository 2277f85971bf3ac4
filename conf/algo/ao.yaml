# Algorithm 1: alternating optimisation of the exact objective.
_target_: pinchcast.solvers.ao.solve
max_iterations: 50
tolerance: 1.0e-4  # stop when log2 of the least SNR gains less
solver: compiled  # the transmit step: compiled or cvxpy
