# Every placement on the grid; small cases only.
_target_: pinchcast.solvers.exhaustive.solve
