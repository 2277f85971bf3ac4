# Ours: two groups on one waveguide, with NOMA, with TDMA, and with interference treated as noise.
# python run.py paper noma
title: NOMA, TDMA and interference as noise on one waveguide
note: One waveguide serves K = 4 users in G = 2 groups, with anneal. TDMA moves the antennas for each group.
x: Pt_dbm
config:
  algo: anneal
  scenario: single
  G: 2
  Pt_dbm: [-10, 0, 10, 20, 30]
  baseline: tdma
  realizations: 40
curves:
  - {access: noma, label: "PASS with NOMA"}
  - {access: sdma, label: "PASS, interference as noise"}
