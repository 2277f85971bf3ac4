# Figure 6: several waveguides against Dx, at 0 and 5 dBm.
# python run.py paper multi_side_length
title: Several waveguides against the side length
figure: 6
note: M = 4, N = 12, K = 4, L = 1000.
x: Dx
config:
  scenario: multi
  algo: mm
  Dx: [10, 20, 30, 40, 50]
curves: [{Pt_dbm: 0}, {Pt_dbm: 5}]
