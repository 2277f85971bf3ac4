# Figure 5: convergence of mm, with mm_unscaled beside it.
# python run.py paper convergence
title: Convergence of Algorithm 2
figure: 5
note: M = 4, K = 4, Dx = 30 m, L = 1000, 0 dBm, from random starts. Unscaled is the algorithm as printed.
plot: convergence
x: N
config:
  scenario: multi
  baseline: none
  N: [4, 8, 12]
curves: [{algo: mm}, {algo: mm_unscaled}]
