# Figure 1: one antenna, users on a line, against Dx; analysis and approximations.
# python run.py paper linear
title: One antenna, users on a line
figure: 1
note: >-
  K = 6 users at y = 1 m, 10 dBm. The printed closed form uses the range of two users, and the high-SNR
  approximations also need Dx² ≪ 4(h² + y²), so they leave the picture. The lower panel is PASS minus the
  fixed antenna.
plot: theory
x: Dx
config:
  scenario: linear
  algo: candidate
  baseline: conventional
  Dx: [5, 10, 20, 30, 40, 50]
