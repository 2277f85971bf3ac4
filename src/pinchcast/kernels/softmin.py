"""Steps on the soft minimum Σₖ SNRₖ^(−p), with p = 2^squarings.

Coordinate search on the hard minimum jams once two users tie; the soft minimum keeps a slope there.
"""

import math

import numpy as np

from pinchcast.kernels.jit import kernel
from pinchcast.kernels.objective import TINY, Objective, set_exact
from pinchcast.kernels.scalar import abs2, copy, normalise, random, receive
from pinchcast.kernels.scan import Vector, block_best, load_block, set_polynomial, user_block
from pinchcast.kernels.simd import above, divide, maximum, minimum, multiply, splat, subtract
from pinchcast.kernels.table import BLOCK, Search, adopt_trial, exact_terms, occupy

NOISE_PERIOD = 2**13  # Gumbel draws that the scans share, each from its own random offset


def gumbel_table() -> np.ndarray:
    """Gumbel quantiles in a fixed random order, with the start repeated at the end."""
    order = np.argsort(np.random.Philox(key=0).random_raw(NOISE_PERIOD))
    noise = -np.log(-np.log((order + 0.5) / NOISE_PERIOD))
    return np.concatenate([noise, noise[:BLOCK]]).astype(np.float32)


@kernel
def power(x: float, squarings: int) -> float:
    """x^p."""
    for _ in range(squarings):
        x *= x
    return x


@kernel
def soft_minimum(signal: np.ndarray, squarings: int) -> float:
    """(Σₖ SNRₖ^(−p))^(−1/p)."""
    least, total = math.inf, 0.0
    for g in signal:
        least = min(least, abs2(g) + TINY)
    for g in signal:
        total += power(least / (abs2(g) + TINY), squarings)
    for _ in range(squarings):
        total = math.sqrt(total)
    return least / total


@kernel
def _penalise(score: Vector, snr: Vector, squarings: int) -> Vector:
    ratio = divide(splat(1.0), snr)
    for _ in range(squarings):
        ratio = multiply(ratio, ratio)
    return subtract(score, ratio)


@kernel
def _sample(
    s: Search, m: int, squarings: int, heat: float, noise: np.ndarray, offset: int, record: float
) -> tuple[int, int]:
    """Scan for two points: a draw with probability ∝ exp(−Σₖ SNRₖ^(−p) / heat), by the Gumbel-max trick,
    and the point with the highest least SNR if that is above ``record``. Either is −1 if there is none.
    """
    table, ceiling, polynomial = s.table[m], s.ceiling[m], s.polynomial
    blocks, K = table.shape[:2]
    drawn, best, drawn_bar, best_bar, scale = -1, -1, splat(-1e20), splat(record), splat(heat)
    for block in range(blocks):
        a, b, c, d = free = load_block(ceiling, block * BLOCK)
        z = load_block(noise, (offset + block * BLOCK) % NOISE_PERIOD)
        e, f = minimum(free[0], multiply(scale, z[0])), minimum(free[1], multiply(scale, z[1]))
        g, h = minimum(free[2], multiply(scale, z[2])), minimum(free[3], multiply(scale, z[3]))
        for k in range(K):
            u = user_block(table, (block * K + k) * 2 * BLOCK, polynomial, k)
            a, b, c, d = minimum(a, u[0]), minimum(b, u[1]), minimum(c, u[2]), minimum(d, u[3])
            e, f = _penalise(e, u[0], squarings), _penalise(f, u[1], squarings)
            g, h = _penalise(g, u[2], squarings), _penalise(h, u[3], squarings)
        if above(maximum(maximum(e, f), maximum(g, h)), drawn_bar):
            lane, top = block_best(e, f, g, h)
            drawn, drawn_bar = block * BLOCK + lane, splat(top)
        if above(maximum(maximum(a, b), maximum(c, d)), best_bar):
            lane, top = block_best(a, b, c, d)
            best, best_bar = block * BLOCK + lane, splat(top)
    return drawn, best


@kernel
def heat_bath_sweep(
    s: Search,
    f: Objective,
    squarings: int,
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
        for n in range(N):
            unit = soft_minimum(s.signal, squarings)
            set_exact(f, s.signal)
            set_polynomial(s, f, m, n, 0.0, 1 / unit)
            occupy(s, m, s.point[m, n], -1)
            offset = int(random(state) * NOISE_PERIOD)
            drawn, best = _sample(s, m, squarings, temperature * 2**squarings, noise, offset, record / unit)
            if best >= 0:
                exact_terms(s, m, best * s.step, s.trial)
                snr = math.inf
                for k in range(K):
                    snr = min(snr, abs2(s.signal[k] + s.w[m] * (s.trial[k] - s.terms[m, n, k])))
                if snr > record:
                    record = snr
                    copy(s.w, record_w)
                    for row in range(M):
                        copy(s.point[row], record_index[row])
                    record_index[m, n] = best
            if drawn >= 0 and drawn != s.point[m, n]:
                exact_terms(s, m, drawn * s.step, s.trial)
                adopt_trial(s, m, n)
                s.point[m, n] = drawn
            occupy(s, m, s.point[m, n], 1)
    return record


@kernel
def soft_transmit(s: Search, squarings: int, candidate: np.ndarray) -> None:
    """One gradient step of w on the soft minimum, shortened until it gains."""
    K, M = s.channel.shape
    unit = soft_minimum(s.signal, squarings)
    length = 1.0
    for _ in range(12 if M > 1 else 0):
        copy(s.w, candidate)
        for k in range(K):
            snr = abs2(s.signal[k]) + TINY
            pull = s.signal[k] * (length * power(unit / snr, squarings) / snr)
            for m in range(M):
                candidate[m] += pull * s.channel[k, m].conjugate()
        normalise(candidate)
        receive(s.channel, candidate, s.trial)
        if soft_minimum(s.trial, squarings) > unit:
            copy(candidate, s.w)
            copy(s.trial, s.signal)
            return
        length *= 0.4
