# Ours: segmented against parallel waveguides, as the loss grows.
# python run.py paper segmented
title: Segmented against parallel waveguides
note: M = 4, N = 12, K = 4, with anneal. The four segments together are as long as one parallel waveguide.
x: loss_db_per_m
config:
  algo: anneal
  algo.effort: 0.3
  loss_db_per_m: [0, 0.08, 0.2, 0.4, 0.7, 1, 1.3]
  realizations: 100
  baseline: none
curves:
  - {baseline: "[conventional,massive]", label: Parallel}
  - {waveguides: segmented, label: "Segments, multiplexed"}
  - {waveguides: segmented, combining: aggregate, label: "Segments, aggregated"}
  - {waveguides: segmented, combining: select, label: One segment selected}
