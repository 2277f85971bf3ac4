# Ours: rate against the Rician factor.
# python run.py paper rician
title: Rate against the Rician factor
note: M = 4, N = 12, K = 4. The blind design assumes line of sight; the retuned one then chooses w on the true channel.
x: channel.k_db
x_label: Rician factor (dB)
config:
  channel: rician
  channel.k_db: [-10, -5, 0, 5, 10, 20]
  realizations: 200
  algo: ao
curves:
  - {baseline: "[conventional,massive,distributed]", label: PASS}
  - {csi: los, baseline: none, label: "PASS, blind"}
  - {csi: los, retune: true, baseline: none, label: "PASS, blind, retuned"}
