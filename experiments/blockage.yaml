# Ours: rate against blockage, designing with and without knowledge of it.
# python run.py paper blockage
title: Rate against blockage
note: >-
  M = 4, N = 12, K = 4. A link of D metres is clear with probability exp(−φD). A compact array is blocked as a
  whole. The blind design assumes line of sight.
x: channel.phi
x_label: Blockage \(\phi\) (1/m)
config:
  channel: blockage
  channel.phi: [0, 0.05, 0.1, 0.2, 0.3, 0.4]
  realizations: 200
  algo: ao
curves:
  - {baseline: "[conventional,massive,distributed]", label: PASS}
  - {csi: los, baseline: none, label: "PASS, blind"}
