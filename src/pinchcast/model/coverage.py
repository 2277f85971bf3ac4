"""The rate that a receiver would get anywhere on the floor."""

import numpy as np

from pinchcast.model.channel import effective_channel
from pinchcast.model.rate import rate, snr
from pinchcast.model.system import System


def rate_at(
    system: System, positions: np.ndarray, beamformer: np.ndarray, noise: float, points: np.ndarray
) -> np.ndarray:
    """Rates at floor points of shape (..., 2), for one design and a noise power in watts; shape (...)."""
    flat = points.reshape(-1, 2)
    pieces = np.array_split(flat, 1 + len(flat) * positions.size // 2**18)
    ratios = [
        snr(effective_channel(system, piece, positions), beamformer, np.array(noise)) for piece in pieces
    ]
    return rate(np.concatenate(ratios)).reshape(points.shape[:-1])


def median_rate_map(
    system: System,
    positions: np.ndarray,
    beamformer: np.ndarray,
    noise: float,
    edges: tuple[np.ndarray, np.ndarray],
    samples: int = 128,
) -> np.ndarray:
    """The median rate over random points in each cell between the x and y ``edges``; shape (ny, nx).

    The field changes within centimetres. One sample per cell, or a regular lattice of them, would show
    patterns that are not there; random points turn that aliasing into a little noise.
    """
    x, y = edges
    unit = np.random.default_rng(0).random((len(y) - 1, len(x) - 1, samples, 2))
    unit[..., 0] = x[:-1, None] + unit[..., 0] * np.diff(x)[:, None]
    unit[..., 1] = y[:-1, None, None] + unit[..., 1] * np.diff(y)[:, None, None]
    return np.median(rate_at(system, positions, beamformer, noise, unit), axis=-1)
