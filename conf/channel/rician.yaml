# Line of sight plus scattering.
_target_: pinchcast.channels.rician.factor
k_db: 10.0  # the Rician factor
phi: 0.0  # above 0, blockage cuts the direct path, and the scattering stays; see the channel blockage
exponent: 1.0
correlation_m: 1.0
