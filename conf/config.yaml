# Every key and its default. `python run.py --help all` explains them; docs/config.md is the reference.
defaults:
  - _self_
  - scenario: multi
  - algo: mm
  - channel: los
  - objective: min_rate
  - access: null
  - baseline: all
  - compute: local

# The system. A scenario overrides some of these.
M: 4
N: 12
K: 4
Dx: 30.0
Dy: 5.0
h: 5.0
L: 1000
Pt_dbm: 0.0
noise_dbm: -90.0
fc_ghz: 28.0
n_eff: 1.44
loss_db_per_m: 0.0
placement: uniform
line_y: 1.0
hotspots: 1
hotspot_radius_m: 2.0
G: 1
waveguides: parallel
combining: multiplex
waveguide_y: null
radiation: equal
radiated_share: 0.9
eavesdroppers: 0
access: sdma
link: downlink
bandwidth_mhz: 0.0
subcarriers: null
targets: 0
illumination_dbm: null
power_control: false
feed_x: null
waveguide_h: null
user_height: 0.0

# Monte Carlo
realizations: 1000
seed: 0
users: null
position_error_mm: 0.0
position_error_draws: 200
user_error_mm: 0.0
robust: false
retune: false
csi: perfect
origin: feed
channel_error: 0.0
outage_limit: null

# Not in the hash
n_jobs: -1
export: null
force: false
store: mlruns
experiment: pinchcast
target_rate: null
