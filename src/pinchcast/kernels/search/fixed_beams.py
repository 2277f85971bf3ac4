"""A position scan in which the beamformer W stays fixed. It takes a weight λₖ for each user.

It lowers Σₖ λₖ·(SINRₖ before / SINRₖ)^p. With the soft minimum's own weights, that is the soft minimum. An
eavesdropper has a negative weight, and 1/(1 + SNR) takes the place of its SINR. While W is fixed, an SINR is
a ratio of two quadratic polynomials in one antenna's channel term. For each antenna:

1. Set those polynomials.
2. Scan their ratios over the grid, and draw a point by the Gumbel-max trick, as ``heat_bath`` does.

This scan suits a low SNR. At a high one, almost every move spoils a null; ``wmmse`` has no such limit.
"""

from typing import NamedTuple

import numpy as np

from pinchcast.kernels.beamforming.multigroup import Beams
from pinchcast.kernels.search import moves, table
from pinchcast.kernels.search.heat_bath import NOISE_PERIOD, noise_block, penalise
from pinchcast.kernels.search.scan import block_best, load_block, user_block
from pinchcast.kernels.search.table import BLOCK, Search
from pinchcast.kernels.smooth_cost import least_sinr
from pinchcast.kernels.soft_minimum import soft_minimum
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import abs2, random, times
from pinchcast.kernels.support.simd import above, maximum, splat

_LEAST_WEIGHT = 1e-18  # even a user who does not count now must not lose everything
_OFF = 1e-6  # a user whose weight and SINR are both below this is switched off
_WORST_DRAW = 4  # a point is skipped if it loses to the present one by this many temperatures


class FixedBeams(NamedTuple):
    """The working space of this scan."""

    levels: np.ndarray  # (K,) λₖ^(1/p) times the SINR before; negative for an eavesdropper, 0 to ignore
    disturbance: np.ndarray  # (K, 4) the polynomials of interference plus noise
    gumbel: np.ndarray  # Gumbel draws
    state: np.ndarray  # (1,) of the random numbers


def new_fixed_beams(search: Search, gumbel: np.ndarray, state: np.ndarray) -> FixedBeams:
    """Allocate it beside a search."""
    K = len(search.signal)
    return FixedBeams(levels=np.zeros(K), disturbance=table.aligned(K, 4), gumbel=gumbel, state=state)


@kernel
def move_antennas(
    search: Search,
    beams: Beams,
    work: FixedBeams,
    weights: np.ndarray,
    noise: float,
    m: int,
    p: int,
    temperature: float,
) -> None:
    """Redraw each antenna of waveguide m, and update the channel and the signals.

    ``weights`` (K,) are slopes in ln SINR, and ``temperature`` is in units of ln SINR.
    """
    smooth, (N, K) = beams.smooth, search.terms.shape[1:]
    for k in range(K):
        weight, sinr = weights[k], smooth.sinr[k]
        if weight < 0:
            work.levels[k] = -((-weight * (1 + 1 / sinr)) ** (1 / p)) / (1 + sinr)
        else:
            work.levels[k] = max(weight, _LEAST_WEIGHT) ** (1 / p) * sinr if max(weight, sinr) > _OFF else 0.0
    for n in range(N):
        least_sinr(smooth, 0, noise)
        for k in range(K):
            level = work.levels[k]
            search.snr[k] = smooth.sinr[k] / level if level >= 0 else -1 / ((1 + smooth.sinr[k]) * level)
        unit = soft_minimum(search.snr, p)  # with it, the present point scores −1
        moves.occupy(search, m, search.point[m, n], -1)
        offset, scaled_temperature = int(random(work.state) * NOISE_PERIOD), temperature * p
        chosen, chosen_rank, score = -1, n, -1 - _WORST_DRAW * scaled_temperature
        low, high = moves.ranks(search, n)
        for rank in range(low, high):
            moves.lift(search, m, n, rank)
            _set_polynomials(search, beams, work, noise, m, rank, unit)
            entries, ceiling, first = moves.opening(search, m, n, rank)
            drawn, score = _sample(
                entries, ceiling, search.polynomial, work, p, scaled_temperature, offset + first, score
            )
            if drawn >= 0:
                chosen, chosen_rank = first + drawn, rank
        if moves.put_down(search, m, n, chosen_rank, chosen):
            for k in range(K):
                change = moves.change(search, chosen_rank, k)
                search.channel[k, m] += change
                for g in range(len(beams.w)):
                    smooth.signal[k, g] += beams.w[g, m] * change


@kernel
def _set_polynomials(
    search: Search, beams: Beams, work: FixedBeams, noise: float, m: int, rank: int, unit: float
) -> None:
    """Write each user's own power, and its interference plus noise, as polynomials in the table entry."""
    w, smooth = beams.w, beams.smooth
    for k in range(len(search.trial)):
        own, rest = (0.0, 0j, 0.0), (0.0, 0j, noise)
        for g in range(len(w)):
            others = smooth.signal[k, g] - w[g, m] * search.removed[k]
            weight = times(w[g, m], search.user_gain[k] * search.strengths[rank])
            beam = abs2(weight), times(others.conjugate() * weight, 2.0), abs2(others)
            if g == smooth.groups[k] and work.levels[k] > 0:
                own = beam
            else:
                rest = rest[0] + beam[0], rest[1] + beam[1], rest[2] + beam[2]
        if work.levels[k] <= 0:
            own = 0.0, 0j, noise
        _set(search.polynomial[k], own, 1 / noise)
        _set(work.disturbance[k], rest, unit * abs(work.levels[k]) / noise)


@kernel
def _set(row: np.ndarray, polynomial: tuple[float, complex, float], scale: float) -> None:
    square, linear, constant = polynomial
    row[0], row[1], row[2], row[3] = (
        square * scale,
        linear.real * scale,
        -linear.imag * scale,
        constant * scale,
    )


@kernel
def _sample(
    entries: np.ndarray,
    ceiling: np.ndarray,
    own: np.ndarray,
    work: FixedBeams,
    p: int,
    scaled_temperature: float,
    offset: int,
    bar: float,
) -> tuple[int, float]:
    """The point with the best score above ``bar``, or −1, and that score."""
    blocks, K = entries.shape[:2]
    drawn, disturbance, gumbel = -1, work.disturbance, work.gumbel
    for block in range(blocks):
        score0, score1, score2, score3 = noise_block(
            load_block(ceiling, block * BLOCK), gumbel, offset + block * BLOCK, scaled_temperature
        )
        for k in range(K):
            at = (block * K + k) * 2 * BLOCK
            good, bad = user_block(entries, at, own, k), user_block(entries, at, disturbance, k)
            score0, score1 = penalise(score0, bad[0], good[0], p), penalise(score1, bad[1], good[1], p)
            score2, score3 = penalise(score2, bad[2], good[2], p), penalise(score3, bad[3], good[3], p)
            if not above(maximum(maximum(score0, score1), maximum(score2, score3)), splat(bar)):
                break  # most moves spoil a null
        else:
            lane, bar = block_best(score0, score1, score2, score3)
            drawn = block * BLOCK + lane
    return drawn, bar
