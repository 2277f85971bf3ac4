"""Heat-bath (Gibbs) sampling of the positions for one group: one sweep of simulated annealing.

The energy is Σₖ SNRₖ^(−p), which falls as the soft minimum rises. For each antenna in turn:

1. Compute the energy at every free grid point, with the SNRs in units of the current soft minimum.
2. Draw a point with probability ∝ exp(−energy / (T·p)) at temperature T. By the Gumbel-max trick, that is
   the point with the best score after Gumbel noise is added, so one pass over the grid is enough.
3. Keep the design with the highest least SNR that any scan has seen: the record.

Between sweeps, ``soft_transmit`` takes a projected gradient step of the beamformer w.
"""

import functools
import math

import numpy as np

from pinchcast.kernels.paper.surrogate import TINY, Surrogate, set_exact
from pinchcast.kernels.search.moves import change, lift, occupy, opening, put_down, ranks
from pinchcast.kernels.search.scan import Vector, block_best, load_block, set_polynomial, user_block
from pinchcast.kernels.search.table import BLOCK, Search, grid_terms
from pinchcast.kernels.soft_minimum import power, soft_minimum
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import abs2, copy, normalise, random, receive
from pinchcast.kernels.support.simd import above, divide, maximum, minimum, multiply, splat, subtract

NOISE_PERIOD = 2**13  # Gumbel draws that the scans share, each from its own random offset
_NO_SCORE = -1e20  # below the score of any point worth drawing, and above that of a blocked one
_BACKTRACKING_STEPS, _BACKTRACKING_FACTOR = 12, 0.4  # the line search for w: its most tries, and their ratio


@functools.cache
def gumbel_table() -> np.ndarray:
    """Gumbel quantiles in a fixed random order, with the start repeated at the end."""
    order = np.argsort(np.random.Philox(key=0).random_raw(NOISE_PERIOD))
    noise = -np.log(-np.log((order + 0.5) / NOISE_PERIOD))
    return np.concatenate([noise, noise[:BLOCK]]).astype(np.float32)


@kernel(inline=True)
def soft_snr(search: Search, signal: np.ndarray, p: int) -> float:
    """The soft minimum of the SNRs of these signals (K,)."""
    for k in range(len(signal)):
        search.snr[k] = abs2(signal[k]) + TINY
    return soft_minimum(search.snr, p)


@kernel
def penalise(score: Vector, numerator: Vector, denominator: Vector, p: int) -> Vector:
    """score − (numerator / denominator)^p."""
    ratio = divide(numerator, denominator)
    while p > 1:
        ratio, p = multiply(ratio, ratio), p >> 1
    return subtract(score, ratio)


@kernel
def noise_block(
    free: tuple[Vector, ...], noise: np.ndarray, at: int, scaled_temperature: float
) -> tuple[Vector, ...]:
    """The Gumbel noise of a block's free points, times ``scaled_temperature``, which is T·p."""
    gumbel, scale = load_block(noise, at % NOISE_PERIOD), splat(scaled_temperature)
    return (
        minimum(free[0], multiply(scale, gumbel[0])),
        minimum(free[1], multiply(scale, gumbel[1])),
        minimum(free[2], multiply(scale, gumbel[2])),
        minimum(free[3], multiply(scale, gumbel[3])),
    )


@kernel
def _sample(
    table: np.ndarray,
    ceiling: np.ndarray,
    polynomial: np.ndarray,
    p: int,
    scaled_temperature: float,
    noise: np.ndarray,
    offset: int,
    bar: float,
    record: float,
) -> tuple[int, float, int]:
    """Scan for two points, each −1 if there is none; return (drawn, its score, best).

    ``drawn`` has probability ∝ exp(−Σₖ SNRₖ^(−p) / scaled_temperature), and must score above ``bar``.
    ``best`` has the highest least SNR, which must be above ``record``.
    """
    blocks, K = table.shape[:2]
    drawn, best, best_bar, one = -1, -1, splat(record), splat(1.0)
    for block in range(blocks):
        least0, least1, least2, least3 = free = load_block(ceiling, block * BLOCK)
        score0, score1, score2, score3 = noise_block(free, noise, offset + block * BLOCK, scaled_temperature)
        for k in range(K):
            snr = user_block(table, (block * K + k) * 2 * BLOCK, polynomial, k)
            least0, least1, least2, least3 = (
                minimum(least0, snr[0]),
                minimum(least1, snr[1]),
                minimum(least2, snr[2]),
                minimum(least3, snr[3]),
            )
            score0, score1 = penalise(score0, one, snr[0], p), penalise(score1, one, snr[1], p)
            score2, score3 = penalise(score2, one, snr[2], p), penalise(score3, one, snr[3], p)
        if above(maximum(maximum(score0, score1), maximum(score2, score3)), splat(bar)):
            lane, top = block_best(score0, score1, score2, score3)
            drawn, bar = block * BLOCK + lane, top
        if above(maximum(maximum(least0, least1), maximum(least2, least3)), best_bar):
            lane, top = block_best(least0, least1, least2, least3)
            best, best_bar = block * BLOCK + lane, splat(top)
    return drawn, bar, best


@kernel
def heat_bath_sweep(
    search: Search,
    surrogate: Surrogate,
    p: int,
    temperature: float,
    noise: np.ndarray,
    state: np.ndarray,
    record: float,
    record_index: np.ndarray,
    record_w: np.ndarray,
) -> float:
    """Redraw each antenna's position in turn. ``temperature`` is in units of ln SNR.

    Every scanned design competes for the record, visited or not. Returns the record's least SNR.
    """
    M, N, K = search.terms.shape
    for m in range(M):
        for n in range(0 if search.fixed_beamformer and search.w[m] == 0 else N):
            unit, scaled_temperature = soft_snr(search, search.signal, p), temperature * p
            set_exact(surrogate, search.signal)
            occupy(search, m, search.point[m, n], -1)
            offset = int(random(state) * NOISE_PERIOD)
            chosen, chosen_rank, score = -1, n, _NO_SCORE
            low, high = ranks(search, n)
            for rank in range(low, high):
                lift(search, m, n, rank)
                set_polynomial(search, surrogate, m, rank, 0.0, 1 / unit)
                table, ceiling, first = opening(search, m, n, rank)
                drawn, score, best = _sample(
                    table,
                    ceiling,
                    search.polynomial,
                    p,
                    scaled_temperature,
                    noise,
                    offset + first,
                    score,
                    record / unit,
                )
                if drawn >= 0:
                    chosen, chosen_rank = first + drawn, rank
                if best >= 0:
                    grid_terms(search, m, first + best, search.trial)
                    snr = math.inf
                    for k in range(K):
                        snr = min(snr, abs2(search.signal[k] + search.w[m] * change(search, rank, k)))
                    if snr > record:
                        record = snr
                        copy(search.w, record_w)
                        for row in range(M):
                            copy(search.point[row], record_index[row])
                        record_index[m, n] = first + best
            put_down(search, m, n, chosen_rank, chosen)
    return record


@kernel
def soft_transmit(search: Search, p: int, candidate: np.ndarray) -> None:
    """One gradient step of w on the soft minimum, shortened until it gains."""
    K, M = search.channel.shape
    unit = soft_snr(search, search.signal, p)
    length = 1.0
    for _ in range(_BACKTRACKING_STEPS if search.steers else 0):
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
