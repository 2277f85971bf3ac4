# Ours: four access schemes against the number of groups, past the number of waveguides.
# python run.py paper access
title: Access schemes against the number of groups
note: M = 2, N = 12, K = 6 at 20 dBm, with anneal. One placement serves all groups.
x: G
config:
  algo: anneal
  M: 2
  K: 6
  G: [2, 3, 4, 6]
  Pt_dbm: 20
  baseline: none
  realizations: 50
curves:
  - {access: rsma, label: RSMA, baseline: massive}
  - {access: sdma, label: SDMA}
  - {access: noma, label: NOMA}
  - {access: oma, label: OMA}
