# The weighted sum of the rates of the groups. G=K gives the usual unicast sum rate.
_target_: pinchcast.objectives.sum_rate.value
weights: null  # a [list] with one weight for each group; null gives equal weights
floor: 0.0  # minimum rate of every group (a QoS constraint), bit/s/Hz; or a [list], one for each
