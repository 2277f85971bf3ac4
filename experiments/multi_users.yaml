# Figure 8: several waveguides against K, at 0 and 5 dBm.
# python run.py paper multi_users
title: Several waveguides against the number of users
figure: 8
note: M = 4, N = 12, Dx = 30 m, L = 1000.
x: K
config:
  scenario: multi
  algo: mm
  K: [2, 4, 6, 8, 10, 12]
curves: [{Pt_dbm: 0}, {Pt_dbm: 5}]
