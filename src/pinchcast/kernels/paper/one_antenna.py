"""Candidate-point search: the exact max-min position of a single antenna.

It minimises maxₖ exp(2αx)·σₖ²·((x − xₖ)² + dₖ²) over the waveguide, by scoring every point that can be
the optimum: the two ends, the peak of each user's SNR, and the points where two users' SNRs are equal.
"""

import math

import numpy as np

from pinchcast.kernels.support.jit import kernel

_Found = tuple[float, float]  # a cost and its position


@kernel
def search(
    xs: np.ndarray, laterals: np.ndarray, noises: np.ndarray, alpha: float, length: float, best: np.ndarray
) -> None:
    """Fill ``best`` (R,) from the users' x, squared lateral distances and noise powers, each (R, K)."""
    for r in range(len(best)):
        x, lateral, noise = users = xs[r], laterals[r], noises[r]
        found = _better((math.inf, 0.0), 0.0, users, alpha, length)
        found = _better(found, length, users, alpha, length)
        for i in range(len(x)):
            # The peak solves α(u² + d²) + u = 0 in u = x − xᵢ; the other root is a local minimum.
            found = _better(found, x[i] + _roots(alpha, 1.0, alpha * lateral[i])[0], users, alpha, length)
            for j in range(i):  # loss is common to both users, so it does not move a tie
                apart = x[j] - x[i]
                constant = noise[i] * lateral[i] - noise[j] * lateral[j] - noise[j] * apart * apart
                for u in _roots(noise[i] - noise[j], 2 * noise[j] * apart, constant):
                    found = _better(found, x[i] + u, users, alpha, length)
        best[r] = found[1]


@kernel
def _better(found: _Found, point: float, users: tuple, alpha: float, length: float) -> _Found:
    """The better of ``found`` and ``point``, if that lies on the waveguide."""
    if not 0 <= point <= length:
        return found
    x, lateral, noise = users
    loss, worst = math.exp(2 * alpha * point), 0.0
    for k in range(len(x)):
        worst = max(worst, loss * noise[k] * ((point - x[k]) ** 2 + lateral[k]))
        if worst >= found[0]:
            return found
    return worst, point


@kernel
def _roots(a: float, b: float, c: float) -> tuple[float, float]:
    """The roots of au² + bu + c, the smaller in magnitude first; those that do not exist are not finite."""
    discriminant = b * b - 4 * a * c
    if discriminant < 0:
        return math.nan, math.nan
    q = -0.5 * (b + math.copysign(math.sqrt(discriminant), b))
    return c / q, q / a
