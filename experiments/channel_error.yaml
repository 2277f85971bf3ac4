# Ours: rate against the error in the channel estimate, for one group and for four.
# python run.py paper channel_error
title: Rate against the error in the channel estimate
note: >-
  M = 4, N = 12, K = 4, at 20 dBm, with anneal. The share ε of each link's power is estimation error. PASS and the
  arrays are all designed for it, with robust=true.
x: channel_error
log_x: true
config:
  algo: anneal
  Pt_dbm: 20
  channel_error: [0.0001, 0.001, 0.01, 0.1, 0.5]
  robust: true
  baseline: "[massive,distributed]"
  realizations: 20
curves:
  - {G: 1}
  - {G: 4}
