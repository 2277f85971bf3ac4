# PASS with evenly spaced antennas.
_target_: pinchcast.baselines.uniform.design
