# Ours: rate against placement error, and the error at which PASS falls to the fixed arrays.
# python run.py paper position_error
title: Rate against placement error
note: >-
  K = 4, Dx = 30 m, 0 dBm. Each antenna is off by an independent Gaussian error, 200 times for each design,
  and w is held unless it is retuned. The fixed arrays have no error. The robust and retuned curves use the
  first 50 layouts.
plot: misplaced
x: position_error_mm
config:
  position_error_mm: [0, 0.25, 0.5, 0.6, 0.7, 0.8, 1, 1.5, 2]
curves:
  - {scenario: single, algo: ao}
  - {scenario: multi, algo: mm}
  - {scenario: single, algo: anneal, robust: true, realizations: 50, baseline: none,
     position_error_mm: [0, 0.5, 1, 1.5, 2], label: "PASS, robust"}
  - {scenario: multi, algo: anneal, robust: true, realizations: 50, baseline: none,
     position_error_mm: [0, 0.5, 1, 1.5, 2], label: "PASS, robust"}
  - {scenario: multi, algo: mm, retune: true, realizations: 50, baseline: none,
     position_error_mm: [0, 0.5, 1, 1.5, 2], label: "PASS, mm, retuned"}
