# Figure 7: several waveguides against N, at 0 and 5 dBm.
# python run.py paper multi_antennas
title: Several waveguides against the number of antennas
figure: 7
note: M = 4, K = 4, Dx = 30 m, L = 1000.
x: N
config:
  scenario: multi
  algo: mm
  N: [2, 4, 6, 8, 12, 16]
curves: [{Pt_dbm: 0}, {Pt_dbm: 5}]
