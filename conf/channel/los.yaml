# Line of sight, as in the paper.
_target_: pinchcast.channels.los.factor
