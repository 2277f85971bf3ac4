# The least transmit power, in dBm, at which every user has objective.rate. Pt_dbm has no effect.
_target_: pinchcast.objectives.power.value
rate: 4.0  # minimum rate of every user, bit/s/Hz; or a [list], one for each group
