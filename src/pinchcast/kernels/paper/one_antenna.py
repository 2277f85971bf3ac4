"""Candidate-point search: the exact max-min position of a single antenna.

It minimises maxₖ exp(2α|x − feed|)·σₖ²·((x − xₖ)² + dₖ²) over the waveguide, by scoring every point that
can be the optimum: the two ends, the feed, the peak of each user's SNR on either side of the feed, and the
points where two users' SNRs are equal.
"""

import math

import numpy as np

from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.physics import guided_length

_Found = tuple[float, float]  # a cost and its position
_Guide = tuple[float, float, float]  # the waveguide's attenuation α, its length, and x of its feed


@kernel
def search(xs: np.ndarray, laterals: np.ndarray, noises: np.ndarray, guide: _Guide, best: np.ndarray) -> None:
    """Fill ``best`` (R,) from the users' x, squared lateral distances and noise powers, each (R, K)."""
    alpha, length, feed = guide
    for r in range(len(best)):
        x, lateral, noise = users = xs[r], laterals[r], noises[r]
        found = _better((math.inf, 0.0), 0.0, users, guide)
        found = _better(found, length, users, guide)
        found = _better(found, feed, users, guide)
        for i in range(len(x)):
            # The peak solves α(u² + d²) + u = 0 in u = x − xᵢ; the other root is a local minimum.
            peak = _roots(alpha, 1.0, alpha * lateral[i])[0]
            found = _better(found, x[i] + peak, users, guide)
            if feed > 0:  # to the left of the feed, α has the other sign
                found = _better(found, x[i] - peak, users, guide)
            for j in range(i):  # loss is common to both users, so it does not move a tie
                apart = x[j] - x[i]
                constant = noise[i] * lateral[i] - noise[j] * lateral[j] - noise[j] * apart * apart
                for u in _roots(noise[i] - noise[j], 2 * noise[j] * apart, constant):
                    found = _better(found, x[i] + u, users, guide)
        best[r] = found[1]


@kernel
def _better(found: _Found, point: float, users: tuple, guide: _Guide) -> _Found:
    """The better of ``found`` and ``point``, if that lies on the waveguide."""
    alpha, length, feed = guide
    if not 0 <= point <= length:
        return found
    x, lateral, noise = users
    loss, worst = math.exp(2 * alpha * guided_length(point, feed)), 0.0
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
