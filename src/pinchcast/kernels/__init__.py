"""Compiled loops, shared by the solvers, the baselines and the bounds. Importing one imports numba.

All files in this folder use these symbols:

- R layouts, each with K users in G groups and E eavesdroppers. Each group receives one stream.
- M waveguides with N antennas each, or a fixed array with n antennas.
- S samples of a random channel, or S subcarriers of a band.
- w is the beamformer for one stream, and W the beamformers for several. Pt is the transmit power, and σ² the
  noise power.
- p is the soft-min exponent (``soft_minimum.py``).
"""
