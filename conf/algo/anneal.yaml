# Simulated annealing: the best solver here.
_target_: pinchcast.solvers.anneal.solve
effort: 1.0  # length of the search; the time grows in proportion
continuous: false  # true allows any position, not only the L grid points
fast_paths: true  # false runs the general search, which is slower
