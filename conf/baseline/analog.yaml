# N phase shifters on one RF chain; M = 1 only.
analog: true
