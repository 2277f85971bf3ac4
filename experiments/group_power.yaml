# Ours: rate against transmit power, for one, two and four multicast groups.
# python run.py paper group_power
title: Rate against power, for several groups
note: M = 4, N = 12, K = 4, with anneal. G = 4 is unicast.
x: Pt_dbm
config:
  algo: anneal
  Pt_dbm: [-10, 0, 10, 20, 30]
  baseline: "[conventional,massive]"
  realizations: 60
curves: [{G: 1}, {G: 2}, {G: 4}]
