# Ours: rate against the number of multicast groups.
# python run.py paper groups
title: Rate against the number of groups
note: M = 4, N = 12, K = 12, with anneal. G = 12 is unicast. With G = 1, TDMA serves each user in turn.
x: G
config:
  algo: anneal
  K: 12
  G: [1, 2, 3, 4, 6, 12]
  baseline: "[conventional,massive,hybrid,tdma]"
  realizations: 30
