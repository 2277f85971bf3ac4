# The least transmit power, in dBm, at which every user has this rate. Pt_dbm has no effect.
_target_: pinchcast.objectives.power.value
rate: 4.0  # bit/s/Hz; or a [list], one for each group
