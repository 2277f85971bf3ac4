# Ours: sum rate against the number of users, past the number of waveguides.
# python run.py paper sum_rate_users
title: Sum rate against the number of users
note: M = 4, N = 12, with anneal. Each user has its own message. PASS has 4 RF chains, and massive MIMO has 48.
x: K
config:
  algo: anneal
  objective: sum_rate
  K: [2, 4, 6, 8, 12]
  G: ${K}
  baseline: "[conventional,massive]"
  realizations: 30
curves: [{Pt_dbm: 0}, {Pt_dbm: 20}]
