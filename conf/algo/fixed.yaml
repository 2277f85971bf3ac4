# Keeps your antenna positions, and optimises only the beamformer.
_target_: pinchcast.solvers.fixed.solve
positions: null  # M lists of N positions, m
