# Digital; N antennas if M = 1, else M.
_target_: pinchcast.baselines.arrays.conventional
