"""Receivers whose channel is zero. The model gives them the rate 0, but the kernels divide by each signal.

- Under max-min the value is 0 for every design. A copy of another user replaces such a user, so that the
  others are still served.
- Under any other objective, such a receiver gets a tiny channel.

A channel has one row for each of K receivers, and one column for each of n antennas or waveguides.
"""

import numpy as np

from pinchcast.kernels.search.table import TINY_FACTOR

_NOTHING = 1e-30  # an amplitude below this gives no rate at any allowed power, and its powers underflow


def reached(amplitudes: np.ndarray) -> np.ndarray:
    """Whether anything reaches each receiver, for channels or factors (..., K, n); shape (..., K)."""
    return np.asarray((np.abs(amplitudes) > _NOTHING).any(axis=-1))


def substitutes(is_reached: np.ndarray) -> np.ndarray:
    """For each user (..., K), itself if it is reached, and otherwise the first one who is."""
    return np.where(is_reached, np.arange(is_reached.shape[-1]), is_reached.argmax(axis=-1, keepdims=True))


def with_zero_rows_filled(channel: np.ndarray) -> np.ndarray:
    """A channel (..., K, n) with tiny entries in each row that was zero."""
    is_reached = reached(channel)[..., None]
    return np.where(is_reached, channel, TINY_FACTOR * (np.abs(channel).max() if is_reached.any() else 1))
