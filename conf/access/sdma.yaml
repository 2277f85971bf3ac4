# @package _global_
# Each group has its own beam, and the other beams are noise.
access: sdma
