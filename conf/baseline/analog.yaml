# N phase shifters on one RF chain; M = 1 only.
_target_: pinchcast.baselines.arrays.analog
