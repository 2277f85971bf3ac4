"""Study files, sweeps, pins and the claims of the paper."""
