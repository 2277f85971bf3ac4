# @package _global_
# Several waveguides.
M: 4
N: 12
K: 4
