# PASS serves each group, or each user, in turn.
_target_: pinchcast.baselines.tdma.design
effort: 1.0  # the effort of algo=anneal in each time slot
continuous: null  # true allows positions off the grid; null does as the algorithm does
