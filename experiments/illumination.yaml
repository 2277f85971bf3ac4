# Ours: what a sensing target or an energy receiver costs the users.
# python run.py paper illumination
title: Rate against the illumination of a target
note: M = 4, N = 12, K = 4 and one target at a random place, with anneal.
x: illumination_dbm
config:
  algo: anneal
  targets: 1
  illumination_dbm: [-80, -72, -68, -65, -63, -61, -60]
  baseline: "[massive,distributed]"
  realizations: 20
