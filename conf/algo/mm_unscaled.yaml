# Algorithm 2 at the true noise, as printed in the paper; it makes little progress.
defaults:
  - mm
  - _self_

scaled: false
