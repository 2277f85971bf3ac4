# Algorithm 1: alternating optimisation of the exact objective.
_target_: pinchcast.solvers.ao.solve
max_iterations: 50
tolerance: 1.0e-4  # stop when an iteration raises log2 of the minimum SNR by less than this
solver: compiled  # solver of the beamforming step: compiled or cvxpy
