# The amplitude falls by exp(-alpha * distance) more than in free space.
_target_: haze.factor
alpha: 0.05
