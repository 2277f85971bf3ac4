# The sum rate for each watt, which counts the transmit power, the circuits and each RF chain.
_target_: efficiency.value
circuit_w: 0.01
chain_w: 0.1
floors: 0.0  # the rate that every group must have, bit/s/Hz; or a [list], one for each
