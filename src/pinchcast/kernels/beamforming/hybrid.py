"""Analog and hybrid arrays: L-BFGS over the phases and the chains' weights, on the soft minimum.

Projecting the digital solution and then linearising stalls far below this. The starts are the projected
digital solution and random mixes of the users' channels. They race: each stage sharpens the minimum and
keeps only the best.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels import smooth_cost
from pinchcast.kernels.support import lbfgs
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import abs2, copy, dot, random_normal, times, turn
from pinchcast.kernels.support.simd import WIDE, fma, load, splat_wide, store, summed


class Work(NamedTuple):
    """The unknowns: n phases, then a complex weight for each group and chain; wᵢ ∝ weight·exp(j·phase)."""

    chains: int
    channel: np.ndarray  # (2, S·K, n) real and imaginary parts; here n is padded to whole vectors
    wave: np.ndarray  # (2, n) exp(j·phase)
    beams: np.ndarray  # (2, G, n) W, padded
    back: np.ndarray  # (2, n) the derivative with respect to one beam, padded
    points: np.ndarray  # (starts, unknowns), by rising cost
    costs: np.ndarray  # (starts,)
    smooth: smooth_cost.SmoothCost
    descent: lbfgs.Descent


def new_work(shape: tuple[int, ...], chains: int, G: int, starts: int) -> Work:
    """Allocate the state for channels of shape (S, K, n)."""
    draws, K, n = shape
    size, padded = n + 2 * G * chains, -(-n // WIDE) * WIDE
    return Work(
        chains=chains,
        channel=np.zeros((2, draws * K, padded)),
        wave=np.zeros((2, n)),
        beams=np.zeros((2, G, padded)),
        back=np.zeros((2, padded)),
        points=np.zeros((starts, size)),
        costs=np.zeros(starts),
        smooth=smooth_cost.new_smooth_cost(np.zeros(K, np.int64), draws, G),
        descent=lbfgs.new_descent(size, depth=6),
    )


@kernel
def race(
    work: Work, channel: np.ndarray, groups: np.ndarray, stages: np.ndarray, states: np.ndarray, w: np.ndarray
) -> None:
    """Replace the starts w (R, G, n) by unit beamformers for channels (R, S·K, n).

    Each stage is a row: the most starts that run, the p, the most steps, the gain at which one stops,
    how far above the best cost a start may be, how many starts that agree on the best end the stage, and
    within what they agree.
    """
    count, rows, n = channel.shape
    points, costs, d = work.points, work.costs, work.descent
    for r in range(count):
        copy(groups[r], work.smooth.groups)
        for k in range(rows):
            for i in range(n):
                work.channel[0, k, i], work.channel[1, k, i] = channel[r, k, i].real, channel[r, k, i].imag
        alive = len(points)
        for number in range(len(stages)):
            stage, kept, agreeing = stages[number], 0, 0
            p, highest = int(stage[1]), costs[0] + stage[4]
            for start in range(min(alive, int(stage[0]))):
                if number == 0:
                    if start:
                        _mix(channel[r], groups[r], states[r : r + 1], w[r])
                    _project(w[r], work.chains, d.x[1])
                elif costs[start] > highest:
                    break
                else:
                    copy(points[start], d.x[1])
                lbfgs.begin(d, n / p, int(stage[2]), stage[3])
                while lbfgs.wants_more(d, _cost(work, d.x[1], p, d.gradient[1])):
                    pass
                cost, same = lbfgs.lowest(d), stage[6]
                if not kept or cost < costs[0] + same:
                    agreeing = agreeing + 1 if kept and cost > costs[0] - same else 1
                kept = _rank(points, costs, kept, d.x[0], cost, same)
                if agreeing >= stage[5]:
                    break
            alive = kept
        unit = 1 / math.sqrt(_set_beams(work, points[0]))
        for g in range(w.shape[1]):
            for i in range(n):
                w[r, g, i] = complex(unit * work.beams[0, g, i], unit * work.beams[1, g, i])


@kernel
def _rank(points: np.ndarray, costs: np.ndarray, kept: int, x: np.ndarray, cost: float, same: float) -> int:
    """Sort x into the first ``kept`` points, unless one has the same cost; return their new number."""
    for place in range(kept):
        if abs(cost - costs[place]) < same:
            return kept
    place = kept
    while place and cost < costs[place - 1]:
        costs[place] = costs[place - 1]
        copy(points[place - 1], points[place])
        place -= 1
    costs[place] = cost
    copy(x, points[place])
    return kept + 1


@kernel
def _mix(channel: np.ndarray, groups: np.ndarray, state: np.ndarray, w: np.ndarray) -> None:
    """Each group's beam as a random mix of its users' channels, with more of the weak ones."""
    for g in range(len(w)):
        for i in range(w.shape[1]):
            w[g, i] = 0
    for k in range(len(groups)):
        norm = 0.0
        for i in range(w.shape[1]):
            norm += abs2(channel[k, i])
        share = times(random_normal(state), 1 / norm)
        for i in range(w.shape[1]):
            w[groups[k], i] += share * channel[k, i].conjugate()


@kernel
def _project(w: np.ndarray, chains: int, x: np.ndarray) -> None:
    """A near array setting. The weights get the norm √n, at which they are as stiff as the phases."""
    G, n = w.shape
    for j in range(n, len(x)):
        x[j] = 1e-100
    for i in range(n):
        total = 0j
        for g in range(G):
            total += w[g, i]
        x[i] = math.atan2(total.imag, total.real)
        for g in range(G):
            at, weight = n + 2 * (g * chains + i * chains // n), w[g, i] * turn(-x[i] * (0.5 / math.pi))
            x[at] += weight.real
            x[at + 1] += weight.imag
    scale = math.sqrt(n / dot(x[n:], x[n:]))
    for j in range(n, len(x)):
        x[j] *= scale


@kernel(inline=True)
def _set_beams(work: Work, x: np.ndarray) -> float:
    """Set W from the unknowns, and return ‖W‖²."""
    G, n = work.beams.shape[1], work.wave.shape[1]
    cos, sin, run = work.wave[0], work.wave[1], n // work.chains
    for i in range(n):
        wave = turn(x[i] * (0.5 / math.pi))
        cos[i], sin[i] = wave.real, wave.imag
    for g in range(G):
        re, im = work.beams[0, g], work.beams[1, g]
        for chain in range(work.chains):
            at = n + 2 * (g * work.chains + chain)
            a, b = x[at], x[at + 1]
            for i in range(np.uint64(chain * run), np.uint64((chain + 1) * run)):  # unsigned vectorises
                re[i], im[i] = a * cos[i] - b * sin[i], a * sin[i] + b * cos[i]
    return run * dot(x[n:], x[n:])


@kernel
def _cost(work: Work, x: np.ndarray, p: int, gradient: np.ndarray) -> float:
    G, n = work.beams.shape[1], work.wave.shape[1]
    q, power, run = work.smooth, _set_beams(work, x), n // work.chains
    cos, sin, back_re, back_im = work.wave[0], work.wave[1], work.back[0], work.back[1]
    h_re, h_im, padded, zero = work.channel[0], work.channel[1], len(back_re), splat_wide(0.0)
    for g in range(G):
        re, im = work.beams[0, g], work.beams[1, g]
        for k in range(len(q.signal)):
            plus = minus = one = other = zero
            for i in range(0, padded, WIDE):
                u, v = load(h_re, k * padded + i), load(h_im, k * padded + i)
                plus, minus = fma(u, load(re, i), plus), fma(v, load(im, i), minus)
                one, other = fma(u, load(im, i), one), fma(v, load(re, i), other)
            real, imag = fma(splat_wide(-1.0), minus, plus), fma(splat_wide(1.0), one, other)
            q.signal[k, g] = complex(summed(real), summed(imag))
    cost, slope = smooth_cost.cost(q, power, p)
    for i in range(n):
        gradient[i] = 0.0
    for g in range(G):
        re, im = work.beams[0, g], work.beams[1, g]
        for i in range(0, padded, WIDE):
            plus = minus = one = other = zero
            for k in range(len(q.signal)):
                u, v, pull = load(h_re, k * padded + i), load(h_im, k * padded + i), q.signal_gradient[k, g]
                real, imag = splat_wide(pull.real), splat_wide(pull.imag)
                one, other = fma(real, u, one), fma(imag, v, other)
                plus, minus = fma(imag, u, plus), fma(real, v, minus)
            store(back_re, i, fma(splat_wide(1.0), one, other))
            store(back_im, i, fma(splat_wide(-1.0), minus, plus))
        for i in range(n):
            gradient[i] += back_im[i] * re[i] - back_re[i] * im[i]
        for chain in range(work.chains):
            at = n + 2 * (g * work.chains + chain)
            a, b = 2 * run * slope * x[at], 2 * run * slope * x[at + 1]
            for i in range(np.uint64(chain * run), np.uint64((chain + 1) * run)):
                a += back_re[i] * cos[i] + back_im[i] * sin[i]
                b += back_im[i] * cos[i] - back_re[i] * sin[i]
            gradient[at], gradient[at + 1] = a, b
    return cost
