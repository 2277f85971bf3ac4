"""Gradient refinement: L-BFGS over all positions and the beamformer W at once, off the grid.

It minimises the smooth cost, which for max-min may be a mean over S samples of the errors. One evaluation:

1. Projects the positions onto their limits and their least spacing.
2. Sums the channel, and stores the derivative of each antenna's term along the waveguide.
3. Gets the cost, and its gradient with respect to the received signals.
4. Finds the gradient with respect to W and the positions by the chain rule.

Loops run over J = S·K columns, one for each user in each sample, so that they vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels import smooth_cost
from pinchcast.kernels.objectives.cost import cost_at
from pinchcast.kernels.support import lbfgs, physics
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import add, dot, times, turn

# The length of the first step is this over p, since the cost's curvature grows with p. It was found by trial.
# A longer step can save iterations, but needs more backtracking.
_FIRST_STEP = 0.05


class Refinement(NamedTuple):
    """One layout's samples, and working space. The unknowns: M·N moves over ``unit``, W, and any log-odds."""

    wavenumber: float  # cycles per metre
    n_eff: float
    attenuation: float
    spacing: float
    unit: float  # metres
    fixed_beamformer: bool  # W is not to be changed
    feeds: np.ndarray  # (M,)
    strengths: np.ndarray  # (M, N)
    start: np.ndarray  # (M, N) sorted positions
    lowest: np.ndarray  # (M, N) the limits of each antenna
    highest: np.ndarray  # (M, N)
    user_x: np.ndarray  # (J,) x of the users
    lateral: np.ndarray  # (M, J)
    gain: np.ndarray  # (J,)
    shifts: np.ndarray  # (M, N, J) the antennas' errors
    factor: np.ndarray  # (M, N, J) the channel's factor at the start; empty for line of sight
    factor_derivative: np.ndarray  # (M, N, J) its derivative along x
    positions: np.ndarray  # (M, N)
    leader: np.ndarray  # (N,) whose unknown decides an antenna's position, if it is pushed; −1 at a limit
    scratch: np.ndarray  # (4, J) working space
    derivatives: np.ndarray  # (M, N, 2, J) each term's derivative along x
    channel: np.ndarray  # (M, 2, J)
    smooth: smooth_cost.SmoothCost
    descent: lbfgs.Descent

    def cost_and_gradient(self, x: np.ndarray, p: int, gradient: np.ndarray) -> float:
        return _cost(self, x, p, gradient)


@kernel
def descend(state: Refinement, p: int, steps: int, tolerance: float) -> float:
    """Improve the current unknowns of ``state.descent``, set ``state.positions``, and return the cost."""
    descent = state.descent
    cost = lbfgs.minimise(state, descent, p, _FIRST_STEP / p, steps, tolerance)
    M, N = state.start.shape
    for m in range(M):
        _project(state, m, descent.x[lbfgs.CURRENT])
        for n in range(N):
            descent.x[lbfgs.CURRENT, m * N + n] = (state.positions[m, n] - state.start[m, n]) / state.unit
    return cost


@kernel
def _project(state: Refinement, m: int, x: np.ndarray) -> None:
    """Feasible positions for waveguide m: antennas push their neighbours, and stop at their limits."""
    N, positions, leader = len(state.leader), state.positions[m], state.leader
    for n in range(N):
        positions[n], leader[n] = state.start[m, n] + state.unit * x[m * N + n], n
        if positions[n] < state.lowest[m, n]:
            positions[n], leader[n] = state.lowest[m, n], -1
        if n and positions[n] < positions[n - 1] + state.spacing:
            positions[n], leader[n] = positions[n - 1] + state.spacing, leader[n - 1]
    for n in range(N - 1, -1, -1):
        if positions[n] > state.highest[m, n]:
            positions[n], leader[n] = state.highest[m, n], -1
        if n < N - 1 and positions[n] > positions[n + 1] - state.spacing + 1e-12:
            positions[n], leader[n] = positions[n + 1] - state.spacing, leader[n + 1]


@kernel
def _cost(state: Refinement, x: np.ndarray, p: int, gradient: np.ndarray) -> float:
    """The cost at the unknowns x, with the soft-min exponent p. It also fills in ``gradient``."""
    (M, N), smooth = state.start.shape, state.smooth
    J, G = smooth.signal.shape
    weights = x[M * N : M * (N + 2 * G)]
    power = dot(weights, weights)
    smooth.signal[:] = 0
    for m in range(M):
        _project(state, m, x)
        re, im = state.channel[m, 0], state.channel[m, 1]
        state.channel[m][:] = 0
        for n in range(N):
            _add_antenna(state, m, n)
        for g in range(G):
            at = M * N + 2 * (m * G + g)
            for j in range(J):
                smooth.signal[j, g] += complex(re[j], im[j]) * complex(x[at], x[at + 1])
    cost, power_gradient = cost_at(smooth, power, p, x, gradient)
    for m in range(M):
        re, im = state.channel[m, 0], state.channel[m, 1]
        back_re, back_im = state.scratch[0], state.scratch[1]
        state.scratch[:2] = 0
        for g in range(G):
            at = M * N + 2 * (m * G + g)
            w = complex(x[at], x[at + 1])
            w_gradient = times(w, 2 * power_gradient)
            for j in range(J):
                w_gradient += smooth.signal_gradient[j, g] * complex(re[j], -im[j])
                back = smooth.signal_gradient[j, g] * w.conjugate()
                back_re[j] += back.real
                back_im[j] += back.imag
            w_gradient = 0j if state.fixed_beamformer else w_gradient
            gradient[at], gradient[at + 1] = w_gradient.real, w_gradient.imag
        _project(state, m, x)
        gradient[m * N : (m + 1) * N] = 0
        for n in range(N):
            if state.leader[n] >= 0:
                change = dot(back_re, state.derivatives[m, n, 0]) + dot(back_im, state.derivatives[m, n, 1])
                gradient[m * N + state.leader[n]] += state.unit * change
    return cost


@kernel
def _add_antenna(state: Refinement, m: int, n: int) -> None:
    """Add its terms to the channel, and store their derivatives. Only loops with few arrays vectorise."""
    x, feed, n_eff, wavenumber = state.positions[m, n], state.feeds[m], state.n_eff, state.wavenumber
    amplitude = state.strengths[m, n] * physics.guide_loss(state.attenuation, physics.guided_length(x, feed))
    side = physics.direction(x, feed)  # an error is taken to leave the antenna on this side of the feed
    shifts, user_x, lateral, gain = state.shifts[m, n], state.user_x, state.lateral[m], state.gain
    far, turning, re, im = state.scratch[0], state.scratch[1], state.scratch[2], state.scratch[3]
    dx_re, dx_im, radians = state.derivatives[m, n, 0], state.derivatives[m, n, 1], 2 * math.pi * wavenumber
    for j in range(len(far)):
        far[j] = physics.distance(x + shifts[j] - user_x[j], lateral[j])
    for j in range(len(far)):
        turning[j] = physics.path_derivative(x + shifts[j] - user_x[j], far[j], n_eff, side) * radians
    for j in range(len(far)):
        wave = turn(-physics.path(far[j], side * (x + shifts[j] - feed), n_eff) * wavenumber)
        re[j], im[j] = wave.real, wave.imag
    for j in range(len(far)):
        size = physics.spread(amplitude * gain[j], far[j])
        re[j] *= size
        im[j] *= size
    for j in range(len(far)):  # the amplitude changes thousands of times more slowly than the phase
        dx_re[j] = turning[j] * im[j]
    for j in range(len(far)):
        dx_im[j] = -turning[j] * re[j]
    if len(state.factor):
        for j in range(len(far)):
            factor = state.factor[m, n, j] + times(state.factor_derivative[m, n, j], x - state.start[m, n])
            term = complex(re[j], im[j])
            dx = complex(dx_re[j], dx_im[j]) * factor + term * state.factor_derivative[m, n, j]
            term *= factor
            re[j], im[j], dx_re[j], dx_im[j] = term.real, term.imag, dx.real, dx.imag
    add(1.0, re, state.channel[m, 0])
    add(1.0, im, state.channel[m, 1])
