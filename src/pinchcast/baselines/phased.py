"""Analog and hybrid arrays: L-BFGS over phases and chain gains, on a soft minimum of log SNR.

Projecting the digital solution and then linearising stalls far below this. The starts are the projected
digital solution and random mixes of the users' channels. They race: each stage sharpens the minimum and
keeps only the best.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels import lbfgs
from pinchcast.kernels.jit import kernel
from pinchcast.kernels.scalar import abs2, copy, random_normal, turn

# For each stage: the starts that run, the sharpness, the most steps, and the gain at which a start stops.
_STAGES = np.array([[16, 4, 30, 1e-4], [10, 20, 50, 1e-5], [4, 200, 80, 1e-6], [2, 2000, 150, 1e-7]])


class _Work(NamedTuple):
    """The unknowns are n phases and then one gain for each chain; wᵢ ∝ gain·exp(j·phase)."""

    channel: np.ndarray  # (2, K, n) real and imaginary parts
    wave: np.ndarray  # (2, n) exp(j·phase)
    gain: np.ndarray  # (n,) |wᵢ|
    back: np.ndarray  # (2, n) the derivative with respect to w
    signal: np.ndarray  # (K,)
    weight: np.ndarray  # (K,)
    x: np.ndarray  # (2, unknowns) the current point and a trial
    gradient: np.ndarray  # (2, unknowns)
    direction: np.ndarray  # (unknowns,)


def phased_beamformers(
    channel: np.ndarray, chains: int, digital: np.ndarray, seeds: np.ndarray
) -> np.ndarray:
    """Unit beamformers (R, n) with equal |wᵢ| along each chain, for channels (R, K, n)."""
    count, users, n = channel.shape
    size, starts = n + chains, int(_STAGES[0, 0])
    work = _Work(
        np.zeros((2, users, n)), np.zeros((2, n)), np.zeros(n), np.zeros((2, n)), np.zeros(users, complex),
        np.zeros(users), np.zeros((2, size)), np.zeros((2, size)), np.zeros(size),
    )  # fmt: skip
    w, points, costs = digital.copy(), np.zeros((starts, size)), np.zeros(starts)
    _race(work, lbfgs.new_memory(size), channel, _STAGES, seeds.copy(), points, costs, w)
    return w.reshape(count, n)


@kernel
def _race(
    work: _Work,
    memory: lbfgs.Memory,
    channel: np.ndarray,
    stages: np.ndarray,
    states: np.ndarray,
    points: np.ndarray,
    costs: np.ndarray,
    w: np.ndarray,
) -> None:
    count, K, n = channel.shape
    for r in range(count):
        for k in range(K):
            for i in range(n):
                work.channel[0, k, i], work.channel[1, k, i] = channel[r, k, i].real, channel[r, k, i].imag
        for start in range(len(points)):
            if start:
                for k in range(K):
                    work.signal[k] = random_normal(states[r : r + 1]) * (1 / abs2(channel[r, k, 0]))
                for i in range(n):
                    w[r, i] = 0
                    for k in range(K):
                        w[r, i] += work.signal[k] * channel[r, k, i].conjugate()
            _project(w[r], points[start])
        for stage in stages:
            for start in range(int(stage[0])):
                copy(points[start], work.x[0])
                cost = _descend(work, memory, stage[1], int(stage[2]), stage[3])
                place = start  # keep the starts sorted by cost
                while place and cost < costs[place - 1]:
                    costs[place] = costs[place - 1]
                    copy(points[place - 1], points[place])
                    place -= 1
                costs[place] = cost
                copy(work.x[0], points[place])
        _cost(work, points[0], 1.0, work.gradient[0])
        for i in range(n):
            w[r, i] = work.gain[i] * complex(work.wave[0, i], work.wave[1, i])


@kernel
def _project(w: np.ndarray, x: np.ndarray) -> None:
    """The nearest array setting. Gains get the norm √n, at which they are as stiff as the phases."""
    n = len(w)
    gains, norm = x[n:], 0.0
    run = n // len(gains)
    for chain in range(len(gains)):
        gains[chain] = 1e-150
        for i in range(chain * run, (chain + 1) * run):
            x[i] = math.atan2(w[i].imag, w[i].real)
            gains[chain] += math.sqrt(abs2(w[i]))
        norm += gains[chain] ** 2
    for chain in range(len(gains)):
        gains[chain] *= math.sqrt(n / norm)


@kernel
def _descend(work: _Work, memory: lbfgs.Memory, sharpness: float, steps: int, tolerance: float) -> float:
    """Lower the cost from ``work.x[0]`` in place, with a backtracking line search; return it."""
    x, gradient, direction = work.x, work.gradient, work.direction
    cost, stored, idle = _cost(work, x[0], sharpness, gradient[0]), 0, 0
    for _ in range(steps):
        lbfgs.precondition(memory, stored, gradient[0], len(work.gain) / sharpness, direction)
        slope, length = lbfgs.dot(direction, gradient[0]), 1.0
        while True:
            lbfgs.combine(x[0], -length, direction, x[1])
            trial = _cost(work, x[1], sharpness, gradient[1])
            if trial <= cost - 1e-4 * length * slope:
                break
            length *= 0.3
            if length < 1e-8:
                return cost
        stored = lbfgs.remember(memory, stored, x, gradient)
        copy(x[1], x[0])
        copy(gradient[1], gradient[0])
        idle = idle + 1 if cost - trial < tolerance else 0
        cost = trial
        if idle == 3:
            break
    return cost


@kernel
def _cost(work: _Work, x: np.ndarray, sharpness: float, gradient: np.ndarray) -> float:
    """ln(Σₖ SNRₖ^−β) / β for sharpness β, and its gradient."""
    K, n = work.channel.shape[1:]
    gains, cos, sin, gain = x[n:], work.wave[0], work.wave[1], work.gain
    back_re, back_im, weight = work.back[0], work.back[1], work.weight
    run, norm = n // len(gains), lbfgs.dot(gains, gains)
    unit = 1 / math.sqrt(norm * run)
    for chain in range(len(gains)):
        for i in range(run):
            gain[chain * run + i] = gains[chain] * unit
    for i in range(n):
        wave = turn(x[i] * (0.5 / math.pi))
        cos[i], sin[i] = wave.real, wave.imag
    least = math.inf
    for k in range(K):
        h_re, h_im = work.channel[0, k], work.channel[1, k]
        re = im = 0.0
        for i in range(n):
            re += gain[i] * (h_re[i] * cos[i] - h_im[i] * sin[i])
            im += gain[i] * (h_re[i] * sin[i] + h_im[i] * cos[i])
        work.signal[k], weight[k] = complex(re, im), math.log(re * re + im * im + 1e-300)
        least = min(least, weight[k])
    total = 0.0
    for k in range(K):
        excess = sharpness * (weight[k] - least)
        weight[k] = math.exp(-excess) if excess < 40 else 0.0
        total += weight[k]
    for i in range(n):
        back_re[i] = back_im[i] = 0.0
    for k in range(K):
        if weight[k] > 0:
            pull = work.signal[k].conjugate() * (-2 * weight[k] / (total * (abs2(work.signal[k]) + 1e-300)))
            h_re, h_im = work.channel[0, k], work.channel[1, k]
            for i in range(n):
                back_re[i] += pull.real * h_re[i] - pull.imag * h_im[i]
                back_im[i] += pull.real * h_im[i] + pull.imag * h_re[i]
    for i in range(n):
        gradient[i] = -gain[i] * (back_re[i] * sin[i] + back_im[i] * cos[i])
    for chain in range(len(gains)):
        along = 0.0
        for i in range(chain * run, (chain + 1) * run):
            along += back_re[i] * cos[i] - back_im[i] * sin[i]
        gradient[n + chain] = along * unit + 2 * gains[chain] / norm
    return math.log(total) / sharpness - least
