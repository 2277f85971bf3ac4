# Ours: rate against bandwidth, and the bandwidth at which the paper's design falls to the fixed arrays.
# python run.py paper bandwidth
title: Rate against bandwidth
note: >-
  K = 4, Dx = 30 m, 0 dBm. The paper's algorithms place the antennas for the carrier, and anneal places them for the
  band. Every scheme has the best w on each subcarrier, and a user's rate is its mean over them. All curves
  use the same layouts; the table has the intervals.
x: bandwidth_mhz
log_x: true
bands: false
config:
  bandwidth_mhz: [0, 10, 20, 50, 100, 200, 400]
  realizations: 50
curves:
  - {scenario: single, algo: ao, baseline: conventional, label: Placed for the carrier}
  - {scenario: single, algo: anneal, baseline: conventional, label: Placed for the band}
  - {scenario: multi, algo: ao, baseline: "[conventional,massive]", label: Placed for the carrier}
  - {scenario: multi, algo: anneal, baseline: "[conventional,massive]", label: Placed for the band}
  - {scenario: multi, algo: anneal, algo.continuous: true, baseline: "[conventional,massive]",
     bandwidth_mhz: [0, 20, 100, 400], label: "Placed for the band, off the grid"}
