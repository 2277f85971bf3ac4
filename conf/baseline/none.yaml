# No baseline.
none: true
