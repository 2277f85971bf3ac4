# The weighted sum of the rates of the groups. G=K gives the usual unicast sum rate.
_target_: pinchcast.objectives.sum_rate.value
weights: null  # or a [list], one for each group
floor: 0.0  # the rate that every group must have, bit/s/Hz; or a [list], one for each
