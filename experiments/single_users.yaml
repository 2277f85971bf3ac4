# Figure 4: one waveguide against K.
# python run.py paper single_users
title: One waveguide against the number of users
figure: 4
note: N = 8, Dx = 30 m, L = 1000, 0 dBm.
x: K
config:
  scenario: single
  algo: ao
  K: [2, 4, 6, 8, 10, 12]
