# Ours: anneal against ao, mm and the upper bound, over K.
# python run.py paper anneal_users
title: How far the paper's algorithms are from the best
note: Dx = 30 m, L = 1000, 0 dBm. The bound aligns all phases for all users, so it loosens as K grows.
plot: bound
x: K
config:
  realizations: 100
  K: [2, 4, 6, 8, 12]
curves:
  - {scenario: single, algo: ao}
  - {scenario: single, algo: mm}
  - {scenario: single, algo: anneal}
  - {scenario: single, algo: anneal, algo.continuous: true}
  - {scenario: multi, algo: ao}
  - {scenario: multi, algo: mm}
  - {scenario: multi, algo: anneal}
  - {scenario: multi, algo: anneal, algo.continuous: true}
