"""A plugged-in channel: the air absorbs."""

import numpy as np

from pinchcast import Links


def factor(links: Links, alpha: float = 0.05) -> np.ndarray:
    """What multiplies each free-space term: (K, P), real or complex."""
    return np.exp(-alpha * links.distance)
