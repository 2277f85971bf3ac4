# Simulated annealing: the best solver here.
_target_: pinchcast.solvers.anneal.solve
effort: 1.0  # time grows in proportion
continuous: false  # true leaves the L-point grid
