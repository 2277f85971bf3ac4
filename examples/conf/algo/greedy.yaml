# Moves each antenna in turn to its best grid point.
_target_: greedy.solve
sweeps: 3
