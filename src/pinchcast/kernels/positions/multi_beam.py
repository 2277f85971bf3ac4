"""Element-wise search and heat-bath sampling of the positions for multi-group multicast.

They raise the least SINR, or its soft minimum. While the beamformer W is fixed, a user's SINR is a ratio of
two quadratic polynomials in one antenna's channel term. For each antenna, a sweep sets those polynomials,
scans their ratios over the grid, and moves the antenna to the best point or to a drawn one.
"""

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


def new_streams(search: Search, G: int, noise: np.ndarray) -> Streams:
    """Allocate them beside a search."""
    K = len(search.signal)
    return Streams(
        beams=multigroup.new_beams(search.channel, np.zeros(K, np.int64), G),
        rest=table.aligned(K, 4),
        noise=noise,
        state=np.zeros(1, np.uint64),
    )


@kernel
def sweep(search: Search, streams: Streams) -> None:
    """Move each antenna in turn to the point with the highest least SINR."""
    for m in range(len(search.w)):
        _sweep_waveguide(search, streams, m, HARD, 0.0)


@kernel
def cool(
    search: Search,
    streams: Streams,
    start: np.ndarray,
    exponents: np.ndarray,
    temperatures: np.ndarray,
    steps: int,
    positions: np.ndarray,
) -> float:
    """One cooling from the grid points ``start`` and a random W, which takes ``steps`` after each waveguide.

    Returns the least SINR. The design is in ``positions`` (M, N) and ``streams.beams.w``.
    """
    beams, (M, N) = streams.beams, search.point.shape
    moves.place(search, start, search.w)
    for g in range(len(beams.w)):
        for m in range(M):
            beams.w[g, m] = random_normal(streams.state)
    multigroup.set_beamformer(beams, beams.w)
    for i in range(len(exponents)):
        for m in range(M):
            _sweep_waveguide(search, streams, m, exponents[i], temperatures[i])
            multigroup.descend(beams, exponents[i], steps if temperatures[i] > 0 else 10 * steps, 1e-6)
    for m in range(M):
        for n in range(N):
            positions[m, n] = (search.first_point[m] + search.point[m, n]) * search.step
    return multigroup.optimise(beams, 128, multigroup.SHARPEST)


@kernel
def _sweep_waveguide(search: Search, streams: Streams, m: int, p: int, temperature: float) -> None:
    """Redraw each antenna with probability ∝ exp(−Σₖ SINRₖ^(−p) / T), as ``heat_bath`` does for one group."""
    beams, smooth, N = streams.beams, streams.beams.smooth, search.terms.shape[1]
    for n in range(N):
        unit = least = smooth_cost.least_sinr(smooth, 0, 1.0)
        if p != HARD:
            unit = soft_minimum(smooth.sinr, p)
        moves.occupy(search, m, search.point[m, n], -1)
        offset, scaled_temperature = int(random(streams.state) * NOISE_PERIOD), temperature * p
        chosen, chosen_rank, score = -1, n, -1 - 4 * scaled_temperature if p != HARD else -1.0
        low, high = moves.ranks(search, n)
        for rank in range(low, high):
            moves.lift(search, m, n, rank)
            _set_polynomials(search, streams, m, rank, 1 / unit)
            entries, ceiling, first = moves.opening(search, m, n, rank)
            drawn, score = _sample(
                entries, ceiling, search.polynomial, streams, p, scaled_temperature, offset + first, score
            )
            if drawn >= 0:
                chosen, chosen_rank = first + drawn, rank
        if chosen >= 0 and chosen != search.point[m, n]:
            moves.lift(search, m, n, chosen_rank)
            table.grid_terms(search, m, chosen, search.trial)
            _add_change(search, beams, m, chosen_rank, 1.0)
            if p == HARD and not smooth_cost.least_sinr(smooth, 0, 1.0) > least:  # single precision erred
                _add_change(search, beams, m, chosen_rank, -1.0)
                chosen = -1
        moves.put_down(search, m, n, chosen_rank, chosen)
    moves.refresh(search)


@kernel
def _add_change(search: Search, beams: multigroup.Beams, m: int, rank: int, sign: float) -> None:
    for k in range(len(search.trial)):
        for g in range(len(beams.w)):
            beams.smooth.signal[k, g] += beams.w[g, m] * times(moves.change(search, rank, k), sign)


@kernel
def _set_polynomials(search: Search, streams: Streams, m: int, rank: int, scale: float) -> None:
    """Each user's own power times ``scale``, and its interference plus noise, in the table entry."""
    w, smooth = streams.beams.w, streams.beams.smooth
    for k in range(len(search.trial)):
        square, linear, constant = 0.0, 0j, 1.0
        for g in range(len(w)):
            others = smooth.signal[k, g] - w[g, m] * search.removed[k]
            weight = times(w[g, m], search.user_gain[k] * search.strengths[rank])
            slope = times(others.conjugate() * weight, 2.0)
            if g == smooth.groups[k]:
                _set(search.polynomial[k], abs2(weight) * scale, times(slope, scale), abs2(others) * scale)
            else:
                square, linear, constant = square + abs2(weight), linear + slope, constant + abs2(others)
        _set(streams.rest[k], square, linear, constant)


@kernel
def _set(row: np.ndarray, square: float, linear: complex, constant: float) -> None:
    row[0], row[1], row[2], row[3] = square, linear.real, -linear.imag, constant


@kernel
def _sample(
    entries: np.ndarray,
    ceiling: np.ndarray,
    own: np.ndarray,
    streams: Streams,
    p: int,
    scaled_temperature: float,
    offset: int,
    bar: float,
) -> tuple[int, float]:
    """The point with the best score above ``bar``, or −1, and that score."""
    blocks, K = entries.shape[:2]
    drawn, rest, noise, zero = -1, streams.rest, streams.noise, splat(0.0)
    for block in range(blocks):
        score0, score1, score2, score3 = noise_block(
            load_block(ceiling, block * BLOCK), noise, offset + block * BLOCK, scaled_temperature
        )
        for k in range(K):
            at = (block * K + k) * 2 * BLOCK
            u, v = user_block(entries, at, own, k), user_block(entries, at, rest, k)
            if p == HARD:
                score0, score1 = (
                    minimum(score0, penalise(zero, v[0], u[0], 1)),
                    minimum(score1, penalise(zero, v[1], u[1], 1)),
                )
                score2, score3 = (
                    minimum(score2, penalise(zero, v[2], u[2], 1)),
                    minimum(score3, penalise(zero, v[3], u[3], 1)),
                )
            else:
                score0, score1 = penalise(score0, v[0], u[0], p), penalise(score1, v[1], u[1], p)
                score2, score3 = penalise(score2, v[2], u[2], p), penalise(score3, v[3], u[3], p)
            if not above(maximum(maximum(score0, score1), maximum(score2, score3)), splat(bar)):
                break  # most moves spoil a null
        else:
            lane, bar = block_best(score0, score1, score2, score3)
            drawn = block * BLOCK + lane
    return drawn, bar
