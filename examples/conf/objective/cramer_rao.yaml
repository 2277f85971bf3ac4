# The multicast rate, while each target can locate itself. It needs targets=1 or more.
_target_: cramer_rao.value
error_mm: 1.0  # the most that the Cramér-Rao bound on a target's position error may be
noise_dbm: -90.0  # of a target's measurement
