"""Position scans for several groups. With W held, an SINR is a ratio of two of the scan's polynomials."""

from typing import NamedTuple

import numpy as np

from pinchcast.kernels import smooth_cost
from pinchcast.kernels.beamforming import multigroup
from pinchcast.kernels.positions import moves, table
from pinchcast.kernels.positions.heat_bath import NOISE_PERIOD, noise_block, penalise
from pinchcast.kernels.positions.scan import block_best, load_block, user_block
from pinchcast.kernels.positions.table import BLOCK, Search
from pinchcast.kernels.soft_minimum import soft_minimum
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import abs2, random, random_normal, times
from pinchcast.kernels.support.simd import above, maximum, minimum, splat

HARD = 0  # in place of the exponent p: the least SINR itself


class Streams(NamedTuple):
    """What a search needs besides for G beams. ``multigroup.channel`` is the search's own."""

    beams: multigroup.Beams
    rest: np.ndarray  # (K, 4) the polynomials of interference plus noise
    noise: np.ndarray  # Gumbel draws
    state: np.ndarray  # (1,) of the random numbers


def new_streams(s: Search, G: int, noise: np.ndarray) -> Streams:
    """Allocate them beside a search."""
    K = len(s.signal)
    return Streams(
        beams=multigroup.new_beams(s.channel, np.zeros(K, np.int64), G),
        rest=table.aligned(K, 4),
        noise=noise,
        state=np.zeros(1, np.uint64),
    )


@kernel
def sweep(s: Search, t: Streams) -> None:
    """Move each antenna in turn to the point with the highest least SINR."""
    for m in range(len(s.w)):
        _sweep_waveguide(s, t, m, HARD, 0.0)


@kernel
def cool(
    s: Search,
    t: Streams,
    start: np.ndarray,
    exponents: np.ndarray,
    temperatures: np.ndarray,
    steps: int,
    positions: np.ndarray,
) -> float:
    """One cooling from the grid points ``start`` and a random W, which takes ``steps`` after each waveguide.

    Returns the least SINR. The design is in ``positions`` (M, N) and ``t.beams.w``.
    """
    b, (M, N) = t.beams, s.point.shape
    moves.place(s, start, s.w)
    for g in range(len(b.w)):
        for m in range(M):
            b.w[g, m] = random_normal(t.state)
    multigroup.set_beamformer(b, b.w)
    for i in range(len(exponents)):
        for m in range(M):
            _sweep_waveguide(s, t, m, exponents[i], temperatures[i])
            multigroup.descend(b, exponents[i], steps if temperatures[i] > 0 else 10 * steps, 1e-6)
    for m in range(M):
        for n in range(N):
            positions[m, n] = (s.rows[0, m] + s.point[m, n]) * s.step
    return multigroup.optimise(b, 128, multigroup.SHARPEST)


@kernel
def _sweep_waveguide(s: Search, t: Streams, m: int, p: int, temperature: float) -> None:
    """Redraw each antenna with probability ∝ exp(−Σₖ SINRₖ^(−p) / T), as ``softmin`` does for one group."""
    b, q, N = t.beams, t.beams.smooth, s.terms.shape[1]
    for n in range(N):
        unit = least = smooth_cost.least_sinr(q, 0, 1.0)
        if p != HARD:
            unit = soft_minimum(q.sinr, p)
        moves.occupy(s, m, s.point[m, n], -1)
        offset, heat = int(random(t.state) * NOISE_PERIOD), temperature * p
        chosen, chosen_rank, score = -1, n, -1 - 4 * heat if p != HARD else -1.0
        low, high = moves.ranks(s, n)
        for rank in range(low, high):
            moves.lift(s, m, n, rank)
            _set_polynomials(s, t, m, rank, 1 / unit)
            entries, ceiling, first = moves.opening(s, m, n, rank)
            drawn, score = _sample(entries, ceiling, s.polynomial, t, p, heat, offset + first, score)
            if drawn >= 0:
                chosen, chosen_rank = first + drawn, rank
        if chosen >= 0 and chosen != s.point[m, n]:
            moves.lift(s, m, n, chosen_rank)
            table.grid_terms(s, m, chosen, s.trial)
            _add_change(s, b, m, chosen_rank, 1.0)
            if p == HARD and not smooth_cost.least_sinr(q, 0, 1.0) > least:  # single precision erred
                _add_change(s, b, m, chosen_rank, -1.0)
                chosen = -1
        moves.put_down(s, m, n, chosen_rank, chosen)
    moves.refresh(s)


@kernel
def _add_change(s: Search, b: multigroup.Beams, m: int, rank: int, sign: float) -> None:
    for k in range(len(s.trial)):
        for g in range(len(b.w)):
            b.smooth.signal[k, g] += b.w[g, m] * times(moves.change(s, rank, k), sign)


@kernel
def _set_polynomials(s: Search, t: Streams, m: int, rank: int, scale: float) -> None:
    """Each user's own power times ``scale``, and its interference plus noise, in the table entry."""
    w, q = t.beams.w, t.beams.smooth
    for k in range(len(s.trial)):
        square, linear, constant = 0.0, 0j, 1.0
        for g in range(len(w)):
            others = q.signal[k, g] - w[g, m] * s.removed[k]
            weight = times(w[g, m], s.users[k, -1] * s.strengths[rank])
            slope = times(others.conjugate() * weight, 2.0)
            if g == q.groups[k]:
                _set(s.polynomial[k], abs2(weight) * scale, times(slope, scale), abs2(others) * scale)
            else:
                square, linear, constant = square + abs2(weight), linear + slope, constant + abs2(others)
        _set(t.rest[k], square, linear, constant)


@kernel
def _set(row: np.ndarray, square: float, linear: complex, constant: float) -> None:
    row[0], row[1], row[2], row[3] = square, linear.real, -linear.imag, constant


@kernel
def _sample(
    entries: np.ndarray,
    ceiling: np.ndarray,
    own: np.ndarray,
    t: Streams,
    p: int,
    heat: float,
    offset: int,
    bar: float,
) -> tuple[int, float]:
    """The point with the best score above ``bar``, or −1, and that score."""
    blocks, K = entries.shape[:2]
    drawn, rest, noise, zero = -1, t.rest, t.noise, splat(0.0)
    for block in range(blocks):
        a, b, c, d = noise_block(load_block(ceiling, block * BLOCK), noise, offset + block * BLOCK, heat)
        for k in range(K):
            at = (block * K + k) * 2 * BLOCK
            u, v = user_block(entries, at, own, k), user_block(entries, at, rest, k)
            if p == HARD:
                a, b = minimum(a, penalise(zero, v[0], u[0], 1)), minimum(b, penalise(zero, v[1], u[1], 1))
                c, d = minimum(c, penalise(zero, v[2], u[2], 1)), minimum(d, penalise(zero, v[3], u[3], 1))
            else:
                a, b = penalise(a, v[0], u[0], p), penalise(b, v[1], u[1], p)
                c, d = penalise(c, v[2], u[2], p), penalise(d, v[3], u[3], p)
            if not above(maximum(maximum(a, b), maximum(c, d)), splat(bar)):
                break  # most moves spoil a null
        else:
            lane, bar = block_best(a, b, c, d)
            drawn = block * BLOCK + lane
    return drawn, bar
