# The sum rate for each watt. The circuits use circuit_w watts besides the transmit power.
_target_: efficiency.value
circuit_w: 0.01
floors: 0.0  # the rate that every group must have, bit/s/Hz; or a [list], one for each
