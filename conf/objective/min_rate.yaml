# The least rate of a user, as in the paper.
_target_: pinchcast.objectives.min_rate.value
