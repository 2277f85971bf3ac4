"""Kernels that move the antennas along the waveguides."""
