# Scores your positions and optimises only w.
_target_: pinchcast.solvers.fixed.solve
positions: null  # M lists of N positions, m
