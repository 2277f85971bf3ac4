# Ours: antennas that are built in at fixed places, against the paper's movable ones.
# python run.py paper switched
title: Switched and adjustable antennas at fixed places
note: M = 4, K = 4. Each waveguide has an antenna at all L places. The paper moves 12 antennas over 1000 places.
x: L
x_label: Places on each waveguide \(L\)
log_x: true
config:
  algo: anneal
  L: [8, 16, 32, 64, 128, 200]
  N: ${L}
  baseline: none
  realizations: 50
curves:
  - {radiation: adjustable, label: Adjustable}
  - {radiation: switched, label: Switched}
  - {radiation: equal, label: All on}
  - {algo: mm, N: 12, L: [1000], baseline: massive, label: "The paper, 12 movable"}
