# Algorithm 2: majorisation-minimisation and the SOCP P6.
_target_: pinchcast.solvers.mm.solve
max_iterations: 50
tolerance: 1.0e-4  # stop when an iteration raises log2 of the minimum SNR by less than this
solver: compiled  # solver of the beamforming step: compiled or cvxpy
scaled: true  # build the surrogate at the noise that puts the strongest user at SNR 1
