# Line of sight plus scattering.
_target_: pinchcast.channels.rician.factor
k_db: 10.0  # the Rician factor, dB
phi: 0.0  # above 0, the direct path can be blocked, as in channel=blockage; the scattering stays
exponent: 1.0
correlation_m: 1.0
