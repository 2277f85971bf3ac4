# M RF chains, each with N phase shifters.
_target_: pinchcast.baselines.arrays.hybrid
