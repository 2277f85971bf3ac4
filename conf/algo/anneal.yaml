# Simulated annealing: the best solver here.
_target_: pinchcast.solvers.anneal.solve
effort: 1.0  # time grows in proportion
continuous: false  # true leaves the L-point grid
fast_paths: true  # false runs the general search, which is slower
