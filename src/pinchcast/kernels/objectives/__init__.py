"""Kernels that score received signals by any objective, and give the gradient of that score."""
