# @package _global_
# The exact optimum for one antenna.
M: 1
N: 1
algo:
  _target_: pinchcast.solvers.candidate.solve
