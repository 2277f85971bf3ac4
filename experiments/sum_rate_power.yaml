# Ours: sum rate against transmit power.
# python run.py paper sum_rate_power
title: Sum rate against power
note: M = 4, N = 12, with anneal. Each of the K = 4 users has its own message.
x: Pt_dbm
config:
  algo: anneal
  objective: sum_rate
  G: 4
  Pt_dbm: [-10, 0, 10, 20, 30]
  baseline: "[conventional,massive]"
  realizations: 40
