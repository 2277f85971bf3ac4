"""L-BFGS over all positions and W at once, off the grid, on the mean soft minimum of many draws.

Loops run over J = S·K columns, one for each user in each draw, so that they vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels import smooth_cost
from pinchcast.kernels.support import lbfgs
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.physics import distance, guide_loss, path, path_slope, spread
from pinchcast.kernels.support.scalar import add, dot, times, turn


class Glide(NamedTuple):
    """One layout's draws, and working space. The unknowns are the M·N moves over ``unit``, and then W."""

    wavenumber: float  # cycles per metre
    n_eff: float
    attenuation: float
    spacing: float
    unit: float  # metres
    held: bool  # W is not to be changed
    feeds: np.ndarray  # (M,)
    strengths: np.ndarray  # (N,)
    start: np.ndarray  # (M, N) sorted positions
    limits: np.ndarray  # (2, M, N) for each antenna
    behind: np.ndarray  # (J,) x of the users
    lateral: np.ndarray  # (M, J)
    gain: np.ndarray  # (J,)
    shifts: np.ndarray  # (M, N, J) the antennas' errors
    factor: (
        np.ndarray
    )  # (2, M, N, J) the channel's factor at the start and its slope; (0, ...) for line of sight
    positions: np.ndarray  # (M, N)
    leader: np.ndarray  # (N,) whose unknown decides an antenna's place, if it is pushed; −1 at a limit
    columns: np.ndarray  # (4, J) scratch
    slopes: np.ndarray  # (M, N, 2, J) each term's derivative along x
    channel: np.ndarray  # (M, 2, J)
    smooth: smooth_cost.SmoothCost
    descent: lbfgs.Descent


@kernel
def descend(c: Glide, p: int, steps: int, tolerance: float) -> float:
    """Improve the unknowns ``c.descent.x[0]``, set ``c.positions`` from them, and return the cost."""
    d = c.descent
    for i in range(d.x.shape[1]):
        d.x[1, i] = d.x[0, i]
    lbfgs.begin(d, 0.05 / p, steps, tolerance)
    while lbfgs.wants_more(d, _cost(c, d.x[1], p, d.gradient[1])):
        pass
    M, N = c.start.shape
    for m in range(M):
        _settle(c, m, d.x[0])
        for n in range(N):
            d.x[0, m * N + n] = (c.positions[m, n] - c.start[m, n]) / c.unit
    return lbfgs.lowest(d)


@kernel
def _settle(c: Glide, m: int, x: np.ndarray) -> None:
    """Feasible positions for waveguide m: antennas push their neighbours, and stop at their limits."""
    N, placed, leader = len(c.strengths), c.positions[m], c.leader
    for n in range(N):
        placed[n], leader[n] = c.start[m, n] + c.unit * x[m * N + n], n
        if placed[n] < c.limits[0, m, n]:
            placed[n], leader[n] = c.limits[0, m, n], -1
        if n and placed[n] < placed[n - 1] + c.spacing:
            placed[n], leader[n] = placed[n - 1] + c.spacing, leader[n - 1]
    for n in range(N - 1, -1, -1):
        if placed[n] > c.limits[1, m, n]:
            placed[n], leader[n] = c.limits[1, m, n], -1
        if n < N - 1 and placed[n] > placed[n + 1] - c.spacing + 1e-12:
            placed[n], leader[n] = placed[n + 1] - c.spacing, leader[n + 1]


@kernel
def _cost(c: Glide, x: np.ndarray, p: int, gradient: np.ndarray) -> float:
    (M, N), q = c.start.shape, c.smooth
    J, G = q.signal.shape
    power = dot(x[M * N :], x[M * N :])
    for j in range(J):
        for g in range(G):
            q.signal[j, g] = 0
    for m in range(M):
        _settle(c, m, x)
        re, im = c.channel[m, 0], c.channel[m, 1]
        for j in range(J):
            re[j] = im[j] = 0.0
        for n in range(N):
            _add_antenna(c, m, n)
        for g in range(G):
            at = M * N + 2 * (m * G + g)
            for j in range(J):
                q.signal[j, g] += complex(re[j], im[j]) * complex(x[at], x[at + 1])
    cost, slope = smooth_cost.cost(q, power, p)
    for m in range(M):
        re, im, back_re, back_im = c.channel[m, 0], c.channel[m, 1], c.columns[0], c.columns[1]
        for j in range(J):
            back_re[j] = back_im[j] = 0.0
        for g in range(G):
            at = M * N + 2 * (m * G + g)
            w = complex(x[at], x[at + 1])
            along = times(w, 2 * slope)
            for j in range(J):
                along += q.signal_gradient[j, g] * complex(re[j], -im[j])
                back = q.signal_gradient[j, g] * w.conjugate()
                back_re[j] += back.real
                back_im[j] += back.imag
            gradient[at], gradient[at + 1] = (0.0, 0.0) if c.held else (along.real, along.imag)
        _settle(c, m, x)
        for n in range(N):
            gradient[m * N + n] = 0.0
        for n in range(N):
            if c.leader[n] >= 0:
                change = dot(back_re, c.slopes[m, n, 0]) + dot(back_im, c.slopes[m, n, 1])
                gradient[m * N + c.leader[n]] += c.unit * change
    return cost


@kernel
def _add_antenna(c: Glide, m: int, n: int) -> None:
    """Add its terms to the channel, and store their slopes. Only loops with few arrays vectorise."""
    x, feed, n_eff, wavenumber = c.positions[m, n], c.feeds[m], c.n_eff, c.wavenumber
    amplitude = c.strengths[n] * guide_loss(c.attenuation, x - feed)
    shifts, behind, lateral, gain = c.shifts[m, n], c.behind, c.lateral[m], c.gain
    far, turning, re, im = c.columns[0], c.columns[1], c.columns[2], c.columns[3]
    slope_re, slope_im = c.slopes[m, n, 0], c.slopes[m, n, 1]
    for j in range(len(far)):
        far[j] = distance(x + shifts[j] - behind[j], lateral[j])
    for j in range(len(far)):
        turning[j] = path_slope(x + shifts[j] - behind[j], far[j], n_eff) * (2 * math.pi * wavenumber)
    for j in range(len(far)):
        wave = turn(-path(far[j], x + shifts[j] - feed, n_eff) * wavenumber)
        re[j], im[j] = wave.real, wave.imag
    for j in range(len(far)):
        size = spread(amplitude * gain[j], far[j])
        re[j] *= size
        im[j] *= size
    for j in range(len(far)):  # the amplitude changes thousands of times more slowly than the phase
        slope_re[j] = turning[j] * im[j]
    for j in range(len(far)):
        slope_im[j] = -turning[j] * re[j]
    for j in range(len(far) if len(c.factor) else 0):
        factor = c.factor[0, m, n, j] + times(c.factor[1, m, n, j], x - c.start[m, n])
        term = complex(re[j], im[j])
        slope = complex(slope_re[j], slope_im[j]) * factor + term * c.factor[1, m, n, j]
        term *= factor
        re[j], im[j], slope_re[j], slope_im[j] = term.real, term.imag, slope.real, slope.imag
    add(1.0, re, c.channel[m, 0])
    add(1.0, im, c.channel[m, 1])
