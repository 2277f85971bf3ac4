"""One file for each algorithm, and the pieces that they share.

A solver imports its kernels only when it runs, so that a mistake in its options need not wait for numba.
"""
