# Figure 3: one waveguide against N.
# python run.py paper single_antennas
title: One waveguide against the number of antennas
figure: 3
note: K = 4, Dx = 30 m, L = 1000, 0 dBm.
x: N
config:
  scenario: single
  algo: ao
  N: [2, 4, 6, 8, 12, 16]
