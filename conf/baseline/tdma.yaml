# PASS serves each group, or each user, in turn.
_target_: pinchcast.baselines.tdma.design
effort: 1.0  # of anneal, in each slot
continuous: null  # null leaves the grid if the algorithm does
