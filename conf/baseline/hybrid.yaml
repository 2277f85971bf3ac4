# M RF chains, each with N phase shifters.
hybrid: true
