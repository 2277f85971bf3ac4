"""Steps on the soft minimum Σₖ SNRₖ^(−p).

Coordinate search on the hard minimum jams once two users tie; the soft minimum keeps a slope there.
"""

import functools
import math

import numpy as np

from pinchcast.kernels.positions.moves import change, lift, occupy, opening, put_down, ranks
from pinchcast.kernels.positions.scan import Vector, block_best, load_block, set_polynomial, user_block
from pinchcast.kernels.positions.table import BLOCK, Search, grid_terms
from pinchcast.kernels.soft_minimum import power, soft_minimum
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import abs2, copy, normalise, random, receive
from pinchcast.kernels.support.simd import above, divide, maximum, minimum, multiply, splat, subtract
from pinchcast.kernels.surrogate import TINY, Objective, set_exact

NOISE_PERIOD = 2**13  # Gumbel draws that the scans share, each from its own random offset


@functools.cache
def gumbel_table() -> np.ndarray:
    """Gumbel quantiles in a fixed random order, with the start repeated at the end."""
    order = np.argsort(np.random.Philox(key=0).random_raw(NOISE_PERIOD))
    noise = -np.log(-np.log((order + 0.5) / NOISE_PERIOD))
    return np.concatenate([noise, noise[:BLOCK]]).astype(np.float32)


@kernel(inline=True)
def soft_snr(s: Search, signal: np.ndarray, p: int) -> float:
    """The soft minimum of the SNRs of these signals (K,)."""
    for k in range(len(signal)):
        s.snr[k] = abs2(signal[k]) + TINY
    return soft_minimum(s.snr, p)


@kernel
def penalise(score: Vector, above_line: Vector, below_line: Vector, p: int) -> Vector:
    """score − (above_line / below_line)^p."""
    ratio = divide(above_line, below_line)
    while p > 1:
        ratio, p = multiply(ratio, ratio), p >> 1
    return subtract(score, ratio)


@kernel
def noise_block(free: tuple[Vector, ...], noise: np.ndarray, at: int, heat: float) -> tuple[Vector, ...]:
    """The Gumbel noise of a block's free points, times ``heat``."""
    z, scale = load_block(noise, at % NOISE_PERIOD), splat(heat)
    return (
        minimum(free[0], multiply(scale, z[0])),
        minimum(free[1], multiply(scale, z[1])),
        minimum(free[2], multiply(scale, z[2])),
        minimum(free[3], multiply(scale, z[3])),
    )


@kernel
def _sample(
    table: np.ndarray,
    ceiling: np.ndarray,
    polynomial: np.ndarray,
    p: int,
    heat: float,
    noise: np.ndarray,
    offset: int,
    bar: float,
    record: float,
) -> tuple[int, float, int]:
    """Scan for two points: a draw with probability ∝ exp(−Σₖ SNRₖ^(−p) / heat), by the Gumbel-max trick,
    with its score if that is above ``bar``; and the point with the highest least SNR if that is above
    ``record``. Either is −1 if there is none.
    """
    blocks, K = table.shape[:2]
    drawn, best, best_bar, one = -1, -1, splat(record), splat(1.0)
    for block in range(blocks):
        a, b, c, d = free = load_block(ceiling, block * BLOCK)
        e, f, g, h = noise_block(free, noise, offset + block * BLOCK, heat)
        for k in range(K):
            u = user_block(table, (block * K + k) * 2 * BLOCK, polynomial, k)
            a, b, c, d = minimum(a, u[0]), minimum(b, u[1]), minimum(c, u[2]), minimum(d, u[3])
            e, f = penalise(e, one, u[0], p), penalise(f, one, u[1], p)
            g, h = penalise(g, one, u[2], p), penalise(h, one, u[3], p)
        if above(maximum(maximum(e, f), maximum(g, h)), splat(bar)):
            lane, top = block_best(e, f, g, h)
            drawn, bar = block * BLOCK + lane, top
        if above(maximum(maximum(a, b), maximum(c, d)), best_bar):
            lane, top = block_best(a, b, c, d)
            best, best_bar = block * BLOCK + lane, splat(top)
    return drawn, bar, best


@kernel
def heat_bath_sweep(
    s: Search,
    f: Objective,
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
    M, N, K = s.terms.shape
    for m in range(M):
        for n in range(0 if s.held and s.w[m] == 0 else N):
            unit, heat = soft_snr(s, s.signal, p), temperature * p
            set_exact(f, s.signal)
            occupy(s, m, s.point[m, n], -1)
            offset = int(random(state) * NOISE_PERIOD)
            chosen, chosen_rank, score = -1, n, -1e20
            low, high = ranks(s, n)
            for rank in range(low, high):
                lift(s, m, n, rank)
                set_polynomial(s, f, m, rank, 0.0, 1 / unit)
                table, ceiling, first = opening(s, m, n, rank)
                drawn, score, best = _sample(
                    table, ceiling, s.polynomial, p, heat, noise, offset + first, score, record / unit
                )
                if drawn >= 0:
                    chosen, chosen_rank = first + drawn, rank
                if best >= 0:
                    grid_terms(s, m, first + best, s.trial)
                    snr = math.inf
                    for k in range(K):
                        snr = min(snr, abs2(s.signal[k] + s.w[m] * change(s, rank, k)))
                    if snr > record:
                        record = snr
                        copy(s.w, record_w)
                        for row in range(M):
                            copy(s.point[row], record_index[row])
                        record_index[m, n] = first + best
            put_down(s, m, n, chosen_rank, chosen)
    return record


@kernel
def soft_transmit(s: Search, p: int, candidate: np.ndarray) -> None:
    """One gradient step of w on the soft minimum, shortened until it gains."""
    K, M = s.channel.shape
    unit = soft_snr(s, s.signal, p)
    length = 1.0
    for _ in range(0 if s.held else 12):
        copy(s.w, candidate)
        for k in range(K):
            snr = abs2(s.signal[k]) + TINY
            pull = s.signal[k] * (length * power(unit / snr, p, 0.0) / snr)
            for m in range(M):
                candidate[m] += pull * s.channel[k, m].conjugate()
        normalise(candidate)
        receive(s.channel, candidate, s.trial)
        if soft_snr(s, s.trial, p) > unit:
            copy(candidate, s.w)
            copy(s.trial, s.signal)
            return
        length *= 0.4
