# @package _global_
# One waveguide.
M: 1
N: 8
K: 4
