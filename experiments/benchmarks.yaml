# Ours: PASS against distributed antennas, evenly spaced pinches and time division.
# python run.py paper benchmarks
title: PASS against the usual benchmarks
note: M = 4, N = 12, Dx = 30 m, with anneal, which also places the antennas in each TDMA slot.
x: K
config:
  algo: anneal
  K: [1, 2, 4, 8, 12]
  baseline: "[massive,distributed,uniform,tdma]"
  realizations: 100
