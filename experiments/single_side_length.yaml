# Figure 2: one waveguide against Dx, for three grids.
# python run.py paper single_side_length
title: One waveguide against the side length
figure: 2
note: N = 6, K = 4, 0 dBm. The fixed arrays do not depend on L.
x: Dx
config:
  scenario: single
  algo: ao
  N: 6
  Dx: [10, 20, 30, 40, 50]
curves: [{L: 1000}, {L: 100}, {L: 10000}]
