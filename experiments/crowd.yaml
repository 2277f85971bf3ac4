# Ours: up to 200 users.
# python run.py paper crowd
title: Rate against a crowd of users
note: M = 4, N = 12, Dx = 30 m; anneal at effort 0.3 on the grid, and 0.1 off it.
x: K
log_x: true
config:
  K: [4, 12, 25, 50, 100, 200]
  realizations: 16
curves:
  - {algo: mm, baseline: "[conventional,massive]"}
  - {algo: ao, baseline: none}
  - {algo: anneal, algo.effort: 0.3, baseline: none, label: "PASS, anneal"}
  - {algo: anneal, algo.effort: 0.1, algo.continuous: true, baseline: none, label: "PASS, anneal off grid"}
