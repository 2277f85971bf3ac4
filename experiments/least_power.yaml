# Ours: the least transmit power against the rate that every user must get.
# python run.py paper least_power
title: Least power against the target rate
note: M = 4, N = 12, K = 4, with anneal. G = 1 is multicast, and G = 4 is unicast.
x: objective.rate
config:
  algo: anneal
  objective: power
  objective.rate: [1, 2, 4, 6, 8]
  baseline: "[conventional,massive]"
  realizations: 30
curves: [{G: 1}, {G: 4}]
