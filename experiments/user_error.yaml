# Ours: rate against the error in the users' positions, for designs that are plain, robust, retuned, or both.
# python run.py paper user_error
title: Rate against the error in the users' positions
note: >-
  M = 4, N = 12, K = 4, with anneal off the grid. Each user is off by a Gaussian error in x and in y, 200 times for
  each design. The arrays get a robust w, or are retuned too: w is then chosen on each true channel.
x: user_error_mm
log_x: true
config:
  algo: anneal
  algo.continuous: true
  user_error_mm: [0, 1, 3, 10, 30, 100, 300]
  realizations: 30
  baseline: none
curves:
  - {label: Plain}
  - {robust: true, baseline: "[conventional,massive]", label: Robust}
  - {retune: true, baseline: massive, label: Retuned}
  - {robust: true, retune: true, label: Robust and retuned}
