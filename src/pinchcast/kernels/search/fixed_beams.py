"""A position scan in which the beamformer W stays fixed. It takes a weight λₖ for each user.

It lowers Σₖ λₖ·(SINRₖ before / SINRₖ)^p. With the soft minimum's own weights, that is the soft minimum. An
eavesdropper has a negative weight, and 1/(1 + SNR) replaces its SINR. While W is fixed, an SINR is
a ratio of two quadratic polynomials in one antenna's channel term. For each antenna:

1. Set those polynomials.
2. Scan their ratios over the grid, and sample a point (``scan.py``).

This scan suits a low SNR. At a high one, almost every move spoils a null; ``wmmse`` has no such limit.
"""

from typing import NamedTuple

import numpy as np

from pinchcast.kernels.beamforming.multigroup import Beams
from pinchcast.kernels.search import moves, table
from pinchcast.kernels.search.blocks import Block, any_above, penalise, user_block
from pinchcast.kernels.search.scan import Sampler, Window, best_point, move_antenna
from pinchcast.kernels.search.table import BLOCK, Search
from pinchcast.kernels.smooth_cost import least_sinr
from pinchcast.kernels.soft_minimum import soft_minimum
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import abs2, times

# These values were found by trial.
_LEAST_WEIGHT = 1e-18  # even a user who does not count now must not lose its whole signal
_OFF = 1e-6  # a user whose weight and SINR are both below this is switched off
# A point is skipped if it is so many temperatures worse than the present one. Less is faster but greedier.
_LARGEST_LOSS = 4


class FixedBeams(NamedTuple):
    """The working space of this scan."""

    weights: np.ndarray  # (K,) λₖ, the objective's derivatives with respect to ln SINRₖ
    levels: np.ndarray  # (K,) λₖ^(1/p) times the SINR before; negative for an eavesdropper, 0 to ignore
    own: np.ndarray  # (K, 4) the polynomials of each user's own power
    disturbance: np.ndarray  # (K, 4) those of interference plus noise


def new_fixed_beams(weights: np.ndarray) -> FixedBeams:
    """Allocate it for ``weights`` (K,), which are not copied."""
    K = len(weights)
    return FixedBeams(weights, levels=np.zeros(K), own=table.aligned(K, 4), disturbance=table.aligned(K, 4))


class _SinrRatioScorer(NamedTuple):
    """Scores a move by −Σₖ λₖ·(SINRₖ before / SINRₖ)^p, with W fixed."""

    work: FixedBeams
    w: np.ndarray  # (G, M)
    signal: np.ndarray  # (K, G)
    groups: np.ndarray  # (K,)
    noise: float
    p: int
    unit: float  # with it, the present point scores −1

    def sample(self, search: Search, window: Window, cutoff: float) -> tuple[int, float]:
        _set_polynomials(search, self, window.m, window.rank)
        return best_point(self, window, cutoff)

    def score(self, window: Window, block: int, scores: Block, cutoff: float) -> Block:
        entries, K = window.entries, len(self.groups)
        for k in range(K):
            at = (block * K + k) * 2 * BLOCK
            own = user_block(entries, at, self.work.own, k)
            scores = penalise(scores, user_block(entries, at, self.work.disturbance, k), own, self.p)
            if not any_above(scores, cutoff):
                break  # most moves spoil a null
        return scores


@kernel
def move_antennas(
    search: Search, beams: Beams, work: FixedBeams, sampler: Sampler, noise: float, m: int, p: int
) -> None:
    """Resample each antenna of waveguide m, and update the channel and the signals.

    The temperature of ``sampler`` is p times that in ln SINR.
    """
    smooth, (N, K) = beams.smooth, search.terms.shape[1:]
    for k in range(K):
        weight, sinr = work.weights[k], smooth.sinr[k]
        if weight < 0:
            work.levels[k] = -((-weight * (1 + 1 / sinr)) ** (1 / p)) / (1 + sinr)
        else:
            work.levels[k] = max(weight, _LEAST_WEIGHT) ** (1 / p) * sinr if max(weight, sinr) > _OFF else 0.0
    for n in range(N):
        least_sinr(smooth, 0, noise)
        for k in range(K):
            level = work.levels[k]
            search.snr[k] = smooth.sinr[k] / level if level >= 0 else -1 / ((1 + smooth.sinr[k]) * level)
        unit = soft_minimum(search.snr, p)
        scorer = _SinrRatioScorer(work, beams.w, smooth.signal, smooth.groups, noise, p, unit)
        rank = move_antenna(search, scorer, sampler, m, n, -1 - _LARGEST_LOSS * sampler.temperature)
        if rank >= 0:
            for k in range(K):
                for g in range(len(beams.w)):
                    smooth.signal[k, g] += beams.w[g, m] * moves.change(search, m, rank, k)


@kernel(inline=True)
def _set_polynomials(search: Search, scorer: _SinrRatioScorer, m: int, rank: int) -> None:
    """Write each user's own power, and its interference plus noise, as polynomials in the table entry."""
    w, work, noise = scorer.w, scorer.work, scorer.noise
    for k in range(len(search.trial)):
        own, rest = (0.0, 0j, 0.0), (0.0, 0j, noise)
        for g in range(len(w)):
            others = scorer.signal[k, g] - w[g, m] * search.removed[k]
            weight = times(w[g, m], search.user_gain[k] * search.strengths[m, rank])
            beam = abs2(weight), times(others.conjugate() * weight, 2.0), abs2(others)
            if g == scorer.groups[k] and work.levels[k] > 0:
                own = beam
            else:
                rest = rest[0] + beam[0], rest[1] + beam[1], rest[2] + beam[2]
        if work.levels[k] <= 0:
            own = 0.0, 0j, noise
        _set(work.own[k], own, 1 / noise)
        _set(work.disturbance[k], rest, scorer.unit * abs(work.levels[k]) / noise)


@kernel
def _set(row: np.ndarray, polynomial: tuple[float, complex, float], scale: float) -> None:
    square, linear, constant = polynomial
    row[0], row[3] = square * scale, constant * scale
    row[1], row[2] = linear.real * scale, -linear.imag * scale
