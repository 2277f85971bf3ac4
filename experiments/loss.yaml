# Ours: rate against waveguide loss.
# python run.py paper loss
title: Rate against waveguide loss
note: K = 4, Dx = 30 m, 0 dBm. Each design is optimised for its loss; the fixed arrays have no feed loss.
plot: bound
x: loss_db_per_m
config:
  loss_db_per_m: [0, 0.08, 0.16, 0.24, 0.32, 0.4, 0.5]
curves:
  - {scenario: single, algo: ao}
  - {scenario: multi, algo: mm}
