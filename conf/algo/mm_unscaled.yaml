# Algorithm 2 at the true noise, as printed; it stalls.
defaults:
  - mm
  - _self_

scaled: false
