"""Kernels that optimise the beamformer for a channel that stays fixed."""
