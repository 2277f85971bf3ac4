# @package _global_
# One antenna, users on a line, 10 dBm.
M: 1
N: 1
K: 6
Pt_dbm: 10.0
placement: line
