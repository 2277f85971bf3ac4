"""Digital beamformers for several groups, or for many draws of a channel: L-BFGS on the soft minimum.

Nulls make the problem as stiff as the SINR is high. So each group's beam is expressed in coordinates that
whiten the interference which it causes; a gradient step is then the fixed point of the optimality condition.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels import smooth_cost
from pinchcast.kernels.support import lbfgs
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.linalg import backward, cholesky, forward
from pinchcast.kernels.support.scalar import abs2, copy, times

SHARPEST = 8192  # the exponent p at which the soft minimum is within about 1e-4 of the hard one
_STEPS = 200


class Beams(NamedTuple):
    """A channel, a unit W for it, and working space."""

    channel: np.ndarray  # (S·K, n), scaled by the noise
    w: np.ndarray  # (G, n)
    anchor: np.ndarray  # (G, n) where a descent started
    factors: np.ndarray  # (G, n, n) Cholesky factors that whiten
    back: np.ndarray  # (n,)
    smooth: smooth_cost.SmoothCost
    descent: lbfgs.Descent


def new_beams(channel: np.ndarray, groups: np.ndarray, G: int) -> Beams:
    """Allocate the state for a channel (S·K, n), which is not copied."""
    n = channel.shape[1]
    return Beams(
        channel=channel,
        w=np.zeros((G, n), complex),
        anchor=np.zeros((G, n), complex),
        factors=np.zeros((G, n, n), complex),
        back=np.zeros(n, complex),
        smooth=smooth_cost.new_smooth_cost(groups, len(channel) // len(groups), G),
        descent=lbfgs.new_descent(2 * G * n, depth=20),
    )


@kernel
def set_beamformer(b: Beams, w: np.ndarray) -> float:
    """Set W to w (G, n) at unit norm, with its signals; return the least SINR of the first draw."""
    power = 0.0
    for g in range(len(w)):
        for i in range(w.shape[1]):
            power += abs2(w[g, i])
    for g in range(len(w)):
        for i in range(w.shape[1]):
            b.w[g, i] = times(w[g, i], 1 / math.sqrt(power))
    _receive(b)
    return smooth_cost.least_sinr(b.smooth, 0, 1.0)


@kernel
def get_beamformer(b: Beams, w: np.ndarray) -> None:
    """Copy W to w."""
    for g in range(len(w)):
        copy(b.w[g], w[g])


@kernel
def optimise(b: Beams, first: int, last: int) -> float:
    """Descend while the minimum sharpens from ``first`` to ``last`` p; return as ``set_beamformer`` does."""
    p = first
    while p <= last:
        descend(b, p, _STEPS, 1e-3 / p + 1e-7)
        p *= 4
    return smooth_cost.least_sinr(b.smooth, 0, 1.0)


@kernel
def descend(b: Beams, p: int, steps: int, tolerance: float) -> None:
    """Improve a W that was set by ``set_beamformer``."""
    G, n = b.w.shape
    q, d, K = b.smooth, b.descent, len(b.smooth.groups)
    slope = smooth_cost.cost(q, 1.0, 1)[1]
    get_beamformer(b, b.anchor)
    for g in range(G):
        matrix = b.factors[g]
        for i in range(n):
            for j in range(i + 1):
                matrix[i, j] = slope if i == j else 0.0
        for row in range(len(b.channel)):
            for i in range(n if q.groups[row % K] != g else 0):
                weighted = times(b.channel[row, i].conjugate(), q.interference_gradient[row])
                for j in range(i + 1):
                    matrix[i, j] += weighted * b.channel[row, j]
        for i in range(n):
            matrix[i, i] *= 1 + 1e-12  # so that rounding cannot make it indefinite
        cholesky(matrix, n)
    for i in range(2 * G * n):
        d.x[1, i] = 0.0
    lbfgs.begin(d, 0.5 / p, steps, tolerance)
    while lbfgs.wants_more(d, _cost(b, d.x[1], p, d.gradient[1])):
        pass
    _cost(b, d.x[0], p, d.gradient[1])
    set_beamformer(b, b.w)


@kernel
def _receive(b: Beams) -> None:
    channel, w, signal = b.channel, b.w, b.smooth.signal
    for row in range(len(channel)):
        for g in range(len(w)):
            total = 0j
            for i in range(w.shape[1]):
                total += channel[row, i] * w[g, i]
            signal[row, g] = total


@kernel
def _cost(b: Beams, x: np.ndarray, p: int, gradient: np.ndarray) -> float:
    G, n = b.w.shape
    back, channel, power = b.back, b.channel, 0.0
    for g in range(G):
        for i in range(n):
            back[i] = complex(x[2 * (g * n + i)], x[2 * (g * n + i) + 1])
        backward(b.factors[g], back, n)
        for i in range(n):
            b.w[g, i] = b.anchor[g, i] + back[i]
            power += abs2(b.w[g, i])
    _receive(b)
    cost, slope = smooth_cost.cost(b.smooth, power, p)
    for g in range(G):
        for i in range(n):
            back[i] = times(b.w[g, i], 2 * slope)
        for row in range(len(channel)):
            pull = b.smooth.signal_gradient[row, g]
            for i in range(n if pull != 0 else 0):
                back[i] += pull * channel[row, i].conjugate()
        forward(b.factors[g], back, n)
        for i in range(n):
            gradient[2 * (g * n + i)], gradient[2 * (g * n + i) + 1] = back[i].real, back[i].imag
    return cost
