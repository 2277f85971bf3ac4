# Max-min fairness: the rate of the worst user, as in the paper.
_target_: pinchcast.objectives.min_rate.value
