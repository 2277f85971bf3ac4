# Zero forcing: a digital array that nulls the other groups' users, with the best powers.
_target_: pinchcast.baselines.zf.design
antennas: null  # size of the array; null is M*N
