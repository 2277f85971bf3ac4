# A link of length D is clear with probability exp(-phi * D^exponent).
_target_: pinchcast.channels.blockage.factor
phi: 0.1
exponent: 1.0
correlation_m: 1.0  # antennas closer than this, in metres, tend to be blocked together
