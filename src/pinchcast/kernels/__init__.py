"""Compiled loops, shared by the solvers, the baselines and the bounds. Importing one imports numba."""
