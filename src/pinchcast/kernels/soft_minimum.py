"""The soft minimum, a smooth approximation of the least of K positive values vₖ:

    softmin(v) = (Σₖ vₖ^(−p))^(−1/p) = v_min · (Σₖ weightₖ)^(−1/p),   weightₖ = (v_min / vₖ)^p

It lies between K^(−1/p)·v_min and v_min, so it approaches the minimum as the soft-min exponent p grows. A
search on the true minimum stalls once two users tie, but the soft minimum still has a gradient there. p is
always a power of two, so that powers and roots are repeated squares and square roots.
"""

import math

import numpy as np

from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import smallest


@kernel(inline=True)
def soft_weights(values: np.ndarray, p: int, negligible: float, weights: np.ndarray) -> tuple[float, float]:
    """Fill ``weights`` (K,) for ``values`` (K,), and return the least value and the sum of the weights.

    The two arrays may be the same. A weight below ``negligible`` becomes 0, which saves time at a large p.
    """
    least, total = smallest(values), 0.0
    for k in range(len(values)):
        weights[k] = power(least / values[k], p, negligible)
        total += weights[k]
    return least, total


@kernel(inline=True)
def soft_minimum(values: np.ndarray, p: int) -> float:
    """The soft minimum of ``values`` (K,), which it overwrites with their weights."""
    least, total = soft_weights(values, p, 0.0, values)
    while p > 1:
        total, p = math.sqrt(total), p >> 1
    return least / total


@kernel(inline=True)
def power(x: float, p: int, negligible: float) -> float:
    """x^p, or 0 if that is below ``negligible`` and p > 1."""
    while p > 1:
        x, p = x * x, p >> 1
        if x < negligible:
            return 0.0
    return x
