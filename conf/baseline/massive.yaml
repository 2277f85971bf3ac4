# Digital; M*N antennas.
_target_: pinchcast.baselines.arrays.massive
