"""Analog and sub-connected hybrid beamforming, by multi-start L-BFGS on the soft minimum.

Each RF chain feeds its own adjacent antennas through phase shifters. The problem is to maximise the least
SINR over the phases θ and the digital weights d, where antenna i sends d[g, chain of i]·exp(jθᵢ) of beam g.
With the phases as unknowns, the constant-modulus constraint always holds. An analog array has one chain.

1. The first start is the fully digital solution; the others are random mixes of the users' channels. Each is
   projected onto what the hardware can do.
2. L-BFGS improves each start on the smooth objective (``objectives/cost.py``).
3. Each later ``Stage`` keeps only the best starts, raises the exponent p, and improves them again.

Projecting the digital solution and then linearising stalls far below this.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels import smooth_cost
from pinchcast.kernels.objectives.cost import cost_at
from pinchcast.kernels.support import lbfgs
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import copy, dot, random_normal, squared_norm, times, turn
from pinchcast.kernels.support.simd import WIDE, fma, load, splat_wide, store, summed

_MEMORY = 6  # steps that L-BFGS remembers; found by trial. With more, it needs fewer but costlier steps


class Stage(NamedTuple):
    """One round of the multi-start search. Costs are those of ``smooth_cost``, in natural logarithms."""

    starts: int  # the most starts that run, best first
    p: int  # the soft-min exponent
    steps: int  # the most L-BFGS steps for each start
    tolerance: float  # a start ends once its steps gain less than this
    margin: float = math.inf  # a start whose cost is further above the best one is dropped
    enough_agreeing: float = math.inf  # the round ends once so many starts have reached the best cost
    same_within: float = 0.0  # two costs this close count as the same local optimum


STAGE_RECORD = np.dtype(list(Stage.__annotations__.items()))  # a kernel takes stages as an array of these


class Work(NamedTuple):
    """The unknowns: n phases, then a complex weight for each group and chain; wᵢ ∝ weight·exp(j·phase).

    Under NOMA, the log-odds of the power fractions follow them.
    """

    chains: int
    channel: np.ndarray  # (2, S·K, n) real and imaginary parts; here n is padded to whole vectors
    wave: np.ndarray  # (2, n) exp(j·phase)
    beams: np.ndarray  # (2, G, n) W, padded
    beam_gradient: np.ndarray  # (2, n) the derivative with respect to one beam, padded
    points: np.ndarray  # (starts, unknowns), by rising cost
    costs: np.ndarray  # (starts,)
    smooth: smooth_cost.SmoothCost
    descent: lbfgs.Descent

    def cost_and_gradient(self, x: np.ndarray, p: int, gradient: np.ndarray) -> float:
        return _cost(self, x, p, gradient)


def new_work(n: int, chains: int, smooth: smooth_cost.SmoothCost, starts: int) -> Work:
    """Allocate the state for n antennas on so many chains, their cost, and at most so many starts."""
    rows, G = smooth.signal.shape
    size, padded = n + 2 * G * chains + len(smooth.log_odds), -(-n // WIDE) * WIDE
    return Work(
        chains=chains,
        channel=np.zeros((2, rows, padded)),
        wave=np.zeros((2, n)),
        beams=np.zeros((2, G, padded)),
        beam_gradient=np.zeros((2, padded)),
        points=np.zeros((starts, size)),
        costs=np.zeros(starts),
        smooth=smooth,
        descent=lbfgs.new_descent(size, depth=_MEMORY),
    )


@kernel
def multi_start(
    work: Work, channel: np.ndarray, groups: np.ndarray, stages: np.ndarray, states: np.ndarray, w: np.ndarray
) -> None:
    """Replace the digital beamformers w (R, G, n) by unit ones that the hardware can form.

    channel: (R, S·K, n), scaled by √Pt/σ; groups: (R, K); stages: an array of ``STAGE_RECORD``;
    states: (R,), each layout's random state, which advances.
    """
    count, rows, n = channel.shape
    points, costs, x = work.points, work.costs, work.descent.x[lbfgs.CURRENT]
    first_odds = points.shape[1] - len(work.smooth.log_odds)
    for r in range(count):
        copy(groups[r], work.smooth.groups)
        for k in range(rows):
            for i in range(n):
                work.channel[0, k, i], work.channel[1, k, i] = channel[r, k, i].real, channel[r, k, i].imag
        survivors = len(points)
        for number in range(len(stages)):
            stage, kept, agreeing = stages[number], 0, 0
            p, same, highest = stage.p, stage.same_within, costs[0] + stage.margin
            for start in range(min(survivors, stage.starts)):
                if number == 0:
                    if start:
                        _random_start(channel[r], groups[r], states[r : r + 1], w[r])
                    _project(w[r], work.chains, x[:first_odds])
                    for i in range(len(work.smooth.log_odds)):
                        x[first_odds + i] = 0.0 if start else work.smooth.log_odds[i]
                elif costs[start] > highest:
                    break
                else:
                    copy(points[start], x)
                cost = lbfgs.minimise(work, work.descent, p, n / p, stage.steps, stage.tolerance)
                if not kept or cost < costs[0] + same:
                    agreeing = agreeing + 1 if kept and cost > costs[0] - same else 1
                kept = _insert(points, costs, kept, x, cost, same)
                if agreeing >= stage.enough_agreeing:
                    break
            survivors = kept
        copy(points[0, first_odds:], work.smooth.log_odds)
        unit = 1 / math.sqrt(_set_beams(work, points[0]))
        for g in range(w.shape[1]):
            for i in range(n):
                w[r, g, i] = complex(unit * work.beams[0, g, i], unit * work.beams[1, g, i])


@kernel
def _insert(points: np.ndarray, costs: np.ndarray, kept: int, x: np.ndarray, cost: float, same: float) -> int:
    """Sort x into the first ``kept`` points, unless one has the same cost; return their new number."""
    for index in range(kept):
        if abs(cost - costs[index]) < same:
            return kept
    index = kept
    while index and cost < costs[index - 1]:
        costs[index] = costs[index - 1]
        copy(points[index - 1], points[index])
        index -= 1
    costs[index] = cost
    copy(x, points[index])
    return kept + 1


@kernel
def _random_start(channel: np.ndarray, groups: np.ndarray, state: np.ndarray, w: np.ndarray) -> None:
    """Each group's beam as a random mix of its users' channels, with more of the weak ones."""
    w[:] = 0
    for k in range(len(groups)):
        mix = times(random_normal(state), 1 / squared_norm(channel[k]))
        for i in range(w.shape[1]):
            w[groups[k], i] += mix * channel[k, i].conjugate()


@kernel
def _project(w: np.ndarray, chains: int, x: np.ndarray) -> None:
    """Set x to phases and weights near w. The weights get the norm √n, to be as sensitive as the phases."""
    G, n = w.shape
    x[n:] = 1e-100  # not 0, since the weights are divided by their norm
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
    cos, sin, per_chain = work.wave[0], work.wave[1], n // work.chains
    for i in range(n):
        wave = turn(x[i] * (0.5 / math.pi))
        cos[i], sin[i] = wave.real, wave.imag
    for g in range(G):
        re, im = work.beams[0, g], work.beams[1, g]
        for chain in range(work.chains):
            at = n + 2 * (g * work.chains + chain)
            a, b = x[at], x[at + 1]
            # Only a loop with an unsigned index vectorises.
            for i in range(np.uint64(chain * per_chain), np.uint64((chain + 1) * per_chain)):
                re[i], im[i] = a * cos[i] - b * sin[i], a * sin[i] + b * cos[i]
    weights = x[n : n + 2 * G * work.chains]
    return per_chain * dot(weights, weights)


@kernel
def _cost(work: Work, x: np.ndarray, p: int, gradient: np.ndarray) -> float:
    """Return the cost at the unknowns x, and fill its gradient by the chain rule through W."""
    G, n = work.beams.shape[1], work.wave.shape[1]
    smooth, power, per_chain = work.smooth, _set_beams(work, x), n // work.chains
    cos, sin = work.wave[0], work.wave[1]
    gradient_re, gradient_im = work.beam_gradient[0], work.beam_gradient[1]
    channel_re, channel_im, padded, zero = work.channel[0], work.channel[1], len(gradient_re), splat_wide(0.0)
    for g in range(G):
        re, im = work.beams[0, g], work.beams[1, g]
        for k in range(len(smooth.signal)):
            real_plus = real_minus = imag_first = imag_second = zero
            for i in range(0, padded, WIDE):
                h_real, h_imag = load(channel_re, k * padded + i), load(channel_im, k * padded + i)
                real_plus = fma(h_real, load(re, i), real_plus)
                real_minus = fma(h_imag, load(im, i), real_minus)
                imag_first = fma(h_real, load(im, i), imag_first)
                imag_second = fma(h_imag, load(re, i), imag_second)
            real = fma(splat_wide(-1.0), real_minus, real_plus)
            imag = fma(splat_wide(1.0), imag_first, imag_second)
            smooth.signal[k, g] = complex(summed(real), summed(imag))
    cost, noise_gradient = cost_at(smooth, power, p, x, gradient)
    gradient[:n] = 0.0
    for g in range(G):
        re, im = work.beams[0, g], work.beams[1, g]
        for i in range(0, padded, WIDE):
            real_first = real_second = imag_plus = imag_minus = zero
            for k in range(len(smooth.signal)):
                h_real, h_imag = load(channel_re, k * padded + i), load(channel_im, k * padded + i)
                signal_gradient = smooth.signal_gradient[k, g]
                real, imag = splat_wide(signal_gradient.real), splat_wide(signal_gradient.imag)
                real_first, real_second = fma(real, h_real, real_first), fma(imag, h_imag, real_second)
                imag_plus, imag_minus = fma(imag, h_real, imag_plus), fma(real, h_imag, imag_minus)
            store(gradient_re, i, fma(splat_wide(1.0), real_first, real_second))
            store(gradient_im, i, fma(splat_wide(-1.0), imag_minus, imag_plus))
        for i in range(n):
            gradient[i] += gradient_im[i] * re[i] - gradient_re[i] * im[i]
        for chain in range(work.chains):
            at = n + 2 * (g * work.chains + chain)
            real_gradient = 2 * per_chain * noise_gradient * x[at]
            imag_gradient = 2 * per_chain * noise_gradient * x[at + 1]
            for i in range(np.uint64(chain * per_chain), np.uint64((chain + 1) * per_chain)):
                real_gradient += gradient_re[i] * cos[i] + gradient_im[i] * sin[i]
                imag_gradient += gradient_im[i] * cos[i] - gradient_re[i] * sin[i]
            gradient[at], gradient[at + 1] = real_gradient, imag_gradient
    return cost
