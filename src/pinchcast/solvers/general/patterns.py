"""The choices of a move for switched or adjustable antennas: rows of power fractions for one waveguide.

``shares`` (N,) is the fraction of the waveguide's power that each antenna radiates, and 0 if it is off.
"""

import numpy as np


def with_one_on(shares: np.ndarray, n: int) -> np.ndarray:
    """The shares (N,) with antenna n on. If it was off, it gets the mean of those that are on."""
    shares = shares.copy()
    shares[n] = shares[n] or shares[shares > 0].mean()
    return shares / shares.sum()


def switchings(shares: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Every way to switch the antennas of a ``block`` on and off, while the others stay; shape (P, N)."""
    on = np.tile(shares > 0, (2 ** len(block), 1))
    on[:, block] = np.arange(len(on))[:, None] >> np.arange(len(block)) & 1
    return _normalised(on)


def matched(terms: np.ndarray, count: int, switched: bool, rng: np.random.Generator) -> np.ndarray:
    """Phase matching: up to ``count`` rows, each for a random mix of the users, whose terms are (N, K).

    An adjustable antenna radiates as far as it is in phase with the mix. A switched one is on above a
    random threshold. For one user, the optimum has this form.
    """
    in_phase = np.maximum((rng.normal(size=(count, terms.shape[1], 2)) @ [1, 1j] @ terms.T).real, 0)
    thresholds = rng.random((count, 1)) * in_phase.max(axis=-1, keepdims=True)
    return _normalised(in_phase > thresholds if switched else in_phase**2)


def _normalised(weights: np.ndarray) -> np.ndarray:
    """The rows in which an antenna is on, scaled to add up to 1."""
    weights = weights[weights.any(axis=-1)]
    return weights / weights.sum(axis=-1, keepdims=True)
