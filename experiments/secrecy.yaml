# Ours: secrecy rate against the number of eavesdroppers.
# python run.py paper secrecy
title: Secrecy rate against the number of eavesdroppers
note: M = 4, N = 12, K = 4, with anneal. Every scheme knows the eavesdroppers' channels.
x: eavesdroppers
config:
  algo: anneal
  objective: secrecy
  eavesdroppers: [1, 2, 4, 6, 8]
  baseline: "[conventional,massive]"
  realizations: 40
