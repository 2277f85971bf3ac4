# Line of sight plus scattering.
_target_: pinchcast.channels.rician.factor
k_db: 10.0  # the Rician factor
