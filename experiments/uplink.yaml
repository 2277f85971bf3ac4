# Ours: the uplink's sum rate against each user's power.
# python run.py paper uplink
title: Sum rate of the uplink against power
note: M = 4, N = 12, K = 4, with anneal. SDMA is the linear MMSE receiver, and NOMA adds successive cancellation.
x: Pt_dbm
config:
  algo: anneal
  link: uplink
  objective: sum_rate
  Pt_dbm: [-10, 0, 10, 20, 30]
  baseline: "[conventional,massive]"
  realizations: 40
curves: [{access: sdma}, {access: noma}]
x_label: Power of each user \(P_t\) (dBm)
