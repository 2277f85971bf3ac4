# Analysis as lines and simulation as markers, down to an outage of 1e-3.
# python run.py paper examples/outage.yaml
title: Outage of one user under Rician fading
plot: outage
x: Pt_dbm
names: {conventional: "Fixed, simulation"}
config:
  M: 1
  N: 1
  K: 1
  Dx: 20
  Dy: 10
  h: 3
  algo: candidate
  baseline: conventional
  channel: rician
  channel.k_db: 10
  csi: los
  target_rate: 4
  Pt_dbm: [-4, -2, 0, 2, 4, 6]
  realizations: 12000
curves:
  - {label: "PASS, simulation", line: none, marker: o, color: C0}
  - {function: outage_analysis.pinching, label: "PASS, analysis", color: C0}
  - {function: outage_analysis.fixed, label: "Fixed, analysis", line: "--", color: "#555555"}
