"""Heat-bath (Gibbs) sampling of the positions for one group: one sweep of simulated annealing.

The energy is Σₖ SNRₖ^(−p), which falls as the soft minimum rises. For each antenna in turn:

1. Compute the energy at every free grid point, with the SNRs in units of the current soft minimum.
2. Sample a point with probability ∝ exp(−energy / (T·p)) at temperature T (``scan.py``).
3. Keep the design with the highest least SNR that any scan has seen: the incumbent.

Between sweeps, ``soft_transmit`` takes a projected gradient step of the beamformer w.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.paper.surrogate import TINY, Surrogate, set_exact
from pinchcast.kernels.paper.sweep import set_polynomial
from pinchcast.kernels.search import blocks
from pinchcast.kernels.search.moves import change, is_unfed
from pinchcast.kernels.search.scan import GUMBEL_PERIOD, NO_SCORE, Sampler, Window, gumbel_block, move_antenna
from pinchcast.kernels.search.table import BLOCK, Search, grid_terms
from pinchcast.kernels.soft_minimum import power, soft_minimum
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import abs2, copy, copy_rows, normalise, receive

# The line search for w: its most tries, and the ratio of their lengths. Both were found by trial. A ratio
# nearer to 1 finds a longer step, but needs more tries.
_BACKTRACKING_STEPS, _BACKTRACKING_FACTOR = 12, 0.4


@functools.cache
def gumbel_table() -> np.ndarray:
    """Gumbel quantiles in a fixed random order, with the start repeated at the end."""
    order = np.argsort(np.random.Philox(key=0).random_raw(GUMBEL_PERIOD))
    quantiles = -np.log(-np.log((order + 0.5) / GUMBEL_PERIOD))
    return np.concatenate([quantiles, quantiles[:BLOCK]]).astype(np.float32)


@kernel(inline=True)
def soft_snr(search: Search, signal: np.ndarray, p: int) -> float:
    """The soft minimum of the SNRs of these signals (K,)."""
    for k in range(len(signal)):
        search.snr[k] = abs2(signal[k]) + TINY
    return soft_minimum(search.snr, p)


class Incumbent(NamedTuple):
    """The design with the highest least SNR that any scan has seen, visited or not."""

    snr: np.ndarray  # (1,)
    point: np.ndarray  # (M, N)
    w: np.ndarray  # (M,)


class _SoftMinimumScorer(NamedTuple):
    """Scores a move by −Σₖ SNRₖ^(−p). It needs no ``score`` method, since ``_scan`` makes its own pass."""

    surrogate: Surrogate
    incumbent: Incumbent
    p: int
    unit: float  # of the SNRs

    def sample(self, search: Search, window: Window, cutoff: float) -> tuple[int, float]:
        set_polynomial(search, self.surrogate, window.m, window.rank, 0.0, 1 / self.unit)
        incumbent_snr = self.incumbent.snr[0] / self.unit
        sampled, cutoff, best = _scan(window, search.polynomial, self.p, cutoff, incumbent_snr)
        if best >= 0:
            _keep_if_better(search, self.incumbent, window.m, window.n, window.rank, window.first + best)
        return sampled, cutoff


@kernel
def sweep(search: Search, surrogate: Surrogate, incumbent: Incumbent, sampler: Sampler, p: int) -> None:
    """Resample each antenna's position in turn. The temperature of ``sampler`` is T·p."""
    M, N = search.point.shape
    for m in range(M):
        if is_unfed(search, m):
            continue
        for n in range(N):
            scorer = _SoftMinimumScorer(surrogate, incumbent, p, soft_snr(search, search.signal, p))
            set_exact(surrogate, search.signal)
            move_antenna(search, scorer, sampler, m, n, NO_SCORE)


@kernel
def _scan(window: Window, snrs: np.ndarray, p: int, cutoff: float, best_snr: float) -> tuple[int, float, int]:
    """``best_point``, and in the same pass the point whose least SNR is most above ``best_snr``, or −1."""
    sampled, best, K = -1, -1, len(snrs)
    for block in range(len(window.entries)):
        least, scores = blocks.load_block(window.ceiling, block * BLOCK), gumbel_block(window, block)
        for k in range(K):
            snr = blocks.user_block(window.entries, (block * K + k) * 2 * BLOCK, snrs, k)
            least, scores = blocks.lesser(least, snr), blocks.penalise(scores, blocks.filled(1.0), snr, p)
        if blocks.any_above(scores, cutoff):
            lane, cutoff = blocks.block_best(scores)
            sampled = block * BLOCK + lane
        if blocks.any_above(least, best_snr):
            lane, best_snr = blocks.block_best(least)
            best = block * BLOCK + lane
    return sampled, cutoff, best


@kernel(inline=True)
def _keep_if_better(search: Search, incumbent: Incumbent, m: int, n: int, rank: int, point: int) -> None:
    """Score a move in double precision, without making it."""
    grid_terms(search, m, point, search.trial)
    snr = math.inf
    for k in range(len(search.signal)):
        snr = min(snr, abs2(search.signal[k] + search.w[m] * change(search, m, rank, k)))
    if snr > incumbent.snr[0]:
        incumbent.snr[0] = snr
        copy(search.w, incumbent.w)
        copy_rows(search.point, incumbent.point)
        incumbent.point[m, n] = point


@kernel
def soft_transmit(search: Search, p: int, candidate: np.ndarray) -> None:
    """One gradient step of w on the soft minimum, shortened until that rises."""
    if not search.optimises_w:
        return
    K, M = search.channel.shape
    unit, length = soft_snr(search, search.signal, p), 1.0
    for _ in range(_BACKTRACKING_STEPS):
        copy(search.w, candidate)
        for k in range(K):
            snr = abs2(search.signal[k]) + TINY
            gradient = search.signal[k] * (length * power(unit / snr, p, 0.0) / snr)
            for m in range(M):
                candidate[m] += gradient * search.channel[k, m].conjugate()
        normalise(candidate)
        receive(search.channel, candidate, search.trial)
        if soft_snr(search, search.trial, p) > unit:
            copy(candidate, search.w)
            copy(search.trial, search.signal)
            return
        length *= _BACKTRACKING_FACTOR
