# Digital; N antennas spread along each waveguide's line.
_target_: pinchcast.baselines.arrays.distributed
