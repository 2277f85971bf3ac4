"""Max-min fair multigroup multicast beamforming, by preconditioned L-BFGS on the soft minimum.

    maximise minₖ |hₖ·w_g(k)|² / (Σ_{g ≠ g(k)} |hₖ·w_g|² + 1)   subject to   ‖W‖ = 1

User k is in group g(k), and the channels are scaled by √Pt/σ. With S channel samples, it maximises the
mean rate over them instead, which gives a robust beamformer. With a ``Goal`` it maximises that
objective in the same way. The result is a local optimum.

1. Replace the minimum by the soft minimum with exponent p (``smooth_cost``).
2. Express each group's beam in coordinates that whiten the interference which it causes. Without them, nulls
   make the problem as ill-conditioned as the SINR is high. With them, a gradient step is the fixed-point
   iteration of the optimality condition.
3. Run L-BFGS in those coordinates, raise p, and repeat from step 2.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels import smooth_cost
from pinchcast.kernels.objectives.cost import choose_power, cost, cost_at, merit
from pinchcast.kernels.support import lbfgs
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.linalg import backward, cholesky, forward, set_diagonal
from pinchcast.kernels.support.scalar import abs2, copy, copy_rows, product, times

# These values were found by trial. More steps and smaller tolerances are more accurate, and take longer.
HIGH_P, HIGHEST_P = 512, 8192  # exponents p that put the soft minimum within 0.2% and 0.01% of the true one
_STEPS = 200  # the most L-BFGS steps at each p
_P_GROWTH = 4  # a larger factor needs fewer stages, but each starts further from its optimum
_TOLERANCE_AT_P1, _LEAST_TOLERANCE = 1e-3, 1e-7  # of the cost; the stage at a higher p is solved more exactly
_FIRST_SCALE_AT_P1 = 0.5  # of the first gradient step; the cost's curvature grows with p
_LEAST_CURVATURE = 1e-30  # keeps the whitening defined where the objective does not depend on the noise
_MEMORY = 20  # steps that L-BFGS remembers; with more, it needs fewer but costlier steps


class Beams(NamedTuple):
    """A channel to n antennas, a unit beamformer W with one beam for each group, and working space."""

    channel: np.ndarray  # (S·K, n), scaled by √Pt/σ
    w: np.ndarray  # (G, n)
    anchor: np.ndarray  # (G, n) where a descent started
    factors: np.ndarray  # (G, n, n) Cholesky factors that whiten
    scratch: np.ndarray  # (n,)
    failures: np.ndarray  # (1,) counts the factorisations that failed
    smooth: smooth_cost.SmoothCost
    descent: lbfgs.Descent

    def cost_and_gradient(self, x: np.ndarray, p: int, gradient: np.ndarray) -> float:
        return _cost(self, x, p, gradient)


def new_beams(channel: np.ndarray, smooth: smooth_cost.SmoothCost) -> Beams:
    """Allocate the state for a channel (S·K, n), which is not copied, and its cost."""
    G, n = smooth.signal.shape[1], channel.shape[1]
    return Beams(
        channel=channel,
        w=np.zeros((G, n), complex),
        anchor=np.zeros((G, n), complex),
        factors=np.zeros((G, n, n), complex),
        scratch=np.zeros(n, complex),
        failures=np.zeros(1, np.int64),
        smooth=smooth,
        descent=lbfgs.new_descent(2 * G * n + len(smooth.log_odds), depth=_MEMORY),
    )


@kernel
def set_beamformer(beams: Beams, w: np.ndarray) -> float:
    """Set W to w (G, n) at unit norm, with its signals; return the least SINR of the first sample."""
    power = 0.0
    for g in range(len(w)):
        for i in range(w.shape[1]):
            power += abs2(w[g, i])
    for g in range(len(w)):
        for i in range(w.shape[1]):
            beams.w[g, i] = times(w[g, i], 1 / math.sqrt(power))
    _receive(beams)
    return smooth_cost.least_sinr(beams.smooth, 0, 1.0)


@kernel
def optimise(beams: Beams, first_p: int, last_p: int) -> float:
    """Improve W while p grows from ``first_p`` to ``last_p``; return the merit or the least SINR."""
    p = first_p
    while p <= last_p:
        choose_power(beams.smooth, beams.smooth.goal)
        descend(beams, p, _STEPS, _TOLERANCE_AT_P1 / p + _LEAST_TOLERANCE)
        p *= _P_GROWTH
    return merit(beams.smooth, beams.smooth.goal)


@kernel
def descend(beams: Beams, p: int, steps: int, tolerance: float) -> None:
    """Improve W, which ``set_beamformer`` has set, by at most ``steps`` L-BFGS steps at the exponent p.

    It ends early once the steps lower the cost by less than ``tolerance``.
    """
    G, n = beams.w.shape
    smooth, descent, K = beams.smooth, beams.descent, len(beams.smooth.groups)
    noise_gradient = abs(cost(smooth, smooth.goal, 1.0, 1)[1]) + _LEAST_CURVATURE
    copy_rows(beams.w, beams.anchor)
    for g in range(G):
        matrix = beams.factors[g]
        set_diagonal(matrix, noise_gradient)
        for row in range(len(beams.channel)):
            weight = smooth.interference_gradient[row]
            if smooth.groups[row % K] == g:  # the own beam counts as interference only at an eavesdropper
                weight = -weight / smooth.sinr[row % K]
            if not weight > 0:
                continue
            for i in range(n):
                weighted = times(beams.channel[row, i].conjugate(), weight)
                for j in range(i + 1):
                    matrix[i, j] += weighted * beams.channel[row, j]
        for i in range(n):
            matrix[i, i] *= 1 + 1e-12  # so that rounding cannot make it indefinite
        if not cholesky(matrix, n):  # this beam then descends without whitening
            beams.failures[0] += 1
            set_diagonal(matrix, 1.0)
    descent.x[lbfgs.CURRENT][:] = 0
    copy(smooth.log_odds, descent.x[lbfgs.CURRENT, 2 * G * n :])
    lbfgs.minimise(beams, descent, p, _FIRST_SCALE_AT_P1 / p, steps, tolerance)
    _cost(beams, descent.x[lbfgs.CURRENT], p, descent.gradient[lbfgs.TRIAL])
    set_beamformer(beams, beams.w)


@kernel
def _receive(beams: Beams) -> None:
    for row in range(len(beams.channel)):
        for g in range(len(beams.w)):
            beams.smooth.signal[row, g] = product(beams.channel[row], beams.w[g])


@kernel
def _cost(beams: Beams, x: np.ndarray, p: int, gradient: np.ndarray) -> float:
    """Set W = anchor + L⁻ᴴ·x and the gradient; return the cost. In x, real and imaginary parts alternate."""
    G, n = beams.w.shape
    scratch, channel, power = beams.scratch, beams.channel, 0.0
    for g in range(G):
        for i in range(n):
            scratch[i] = complex(x[2 * (g * n + i)], x[2 * (g * n + i) + 1])
        backward(beams.factors[g], scratch, n)
        for i in range(n):
            beams.w[g, i] = beams.anchor[g, i] + scratch[i]
            power += abs2(beams.w[g, i])
    _receive(beams)
    value, noise_gradient = cost_at(beams.smooth, power, p, x, gradient)
    for g in range(G):
        for i in range(n):
            scratch[i] = times(beams.w[g, i], 2 * noise_gradient)
        for row in range(len(channel)):
            signal_gradient = beams.smooth.signal_gradient[row, g]
            if signal_gradient != 0:
                for i in range(n):
                    scratch[i] += signal_gradient * channel[row, i].conjugate()
        forward(beams.factors[g], scratch, n)
        for i in range(n):
            gradient[2 * (g * n + i)], gradient[2 * (g * n + i) + 1] = scratch[i].real, scratch[i].imag
    return value
