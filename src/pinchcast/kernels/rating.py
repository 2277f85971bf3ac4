"""The smooth objective of all gradient methods: a soft minimum of the SINRs, averaged over S draws.

The soft minimum is (Σₖ SINRₖ^(−p))^(−1/p), with p = 2^squarings. The noise is scaled by ‖W‖², so W is free.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.jit import kernel
from pinchcast.kernels.objective import TINY
from pinchcast.kernels.scalar import abs2, times


class Rating(NamedTuple):
    """The received signals, and the derivatives of the cost. Row s·K + k is user k in draw s."""

    groups: np.ndarray  # (K,)
    signal: np.ndarray  # (S·K, G)
    pull: np.ndarray  # (S·K, G) the cost changes by Re(conj(pull)·change of the signal)
    press: np.ndarray  # (S·K,) the derivative with respect to a user's interference
    scratch: np.ndarray  # (2, K)


def new_rating(groups: np.ndarray, draws: int, G: int) -> Rating:
    """Allocate it for users in these groups."""
    rows = draws * len(groups)
    return Rating(
        groups=groups.copy(),
        signal=np.zeros((rows, G), complex),
        pull=np.zeros((rows, G), complex),
        press=np.zeros(rows),
        scratch=np.zeros((2, len(groups))),
    )


@kernel(inline=True)
def least_sinr(q: Rating, first: int, noise: float) -> float:
    """Of the draw that starts at row ``first``. It leaves each SINR and its denominator in the scratch."""
    least = math.inf
    for k in range(len(q.groups)):
        rest, own = noise, q.groups[k]
        for g in range(q.signal.shape[1]):
            rest += abs2(q.signal[first + k, g]) if g != own else 0.0
        q.scratch[0, k], q.scratch[1, k] = abs2(q.signal[first + k, own]) / rest + TINY, rest
        least = min(least, q.scratch[0, k])
    return least


@kernel
def cost(q: Rating, noise: float, squarings: int) -> tuple[float, float]:
    """Minus the mean of ln(1 + soft minimum), and its derivative with respect to the noise.

    For one draw it is minus the logarithm of the soft minimum, which has the same optimum at any power.
    """
    K, G = len(q.groups), q.signal.shape[1]
    draws = len(q.signal) // K
    total = slope = 0.0
    for s in range(draws):
        least, weights = least_sinr(q, s * K, noise), 0.0
        for k in range(K):
            weight = least / q.scratch[0, k]
            for _ in range(squarings):
                weight *= weight
                if weight < 1e-18:
                    weight = 0.0
                    break
            q.press[s * K + k] = weight
            weights += weight
        level = least * weights ** (-1 / (1 << squarings))
        total -= math.log(level) if draws == 1 else math.log1p(level) / draws
        unit = (1.0 if draws == 1 else level / ((1 + level) * draws)) / weights
        for k in range(K):
            row = s * K + k
            q.press[row] = press = unit * q.press[row] / q.scratch[1, k]
            slope += press
            for g in range(G):
                push = -2 * press / q.scratch[0, k] if g == q.groups[k] else 2 * press
                q.pull[row, g] = times(q.signal[row, g], push)
    return total, slope
