# Ours: rate against the time spent.
# python run.py paper anneal_time
title: Rate against solver time
note: M = 4, N = 12, K = 4. Times are those of the machine that computed each point, on one core.
plot: time
x: algo.effort
config:
  scenario: multi
  baseline: none
  realizations: 100
curves:
  - {algo: ao}
  - {algo: mm}
  - {algo: anneal, algo.effort: [0.003, 0.03, 0.1, 0.3, 1, 3, 10]}
  - {algo: anneal, algo.continuous: true, algo.effort: [0.01, 0.1, 0.3, 1, 3]}
  - {algo: pso, x: algo.iterations, algo.iterations: [10, 50, 200, 500]}
