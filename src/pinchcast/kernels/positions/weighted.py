"""Element-wise search and simulated annealing on weighted rates, for several groups.

A sweep takes the waveguides in turn:

1. Give each user a weight: the slope of the softened objective in its ln SINR.
2. Move the waveguide's antennas by one of two scans, which know only those weights. In ``wmmse`` the
   beamformer W follows each move, and in ``fixed_beams`` it stays.
3. Take a few L-BFGS steps on W, and keep the design if it is the best so far.

A design's *merit* is log₂ of its least SINR. Unlike the rate, it keeps its resolution at a low power.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels import smooth_cost
from pinchcast.kernels.beamforming import multigroup
from pinchcast.kernels.positions import fixed_beams, moves, wmmse
from pinchcast.kernels.positions.heat_bath import gumbel_table
from pinchcast.kernels.positions.table import Search
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import copy, random_normal

FOLLOWING, FIXED = range(2)  # the two scans, by what W does
_STEPS, _QUENCH_STEPS, _START_STEPS = 3, 12, 10  # of L-BFGS: after a waveguide, at T = 0, and on a random W
_TOLERANCE = 1e-6  # of those steps
# WMMSE lowers a weighted sum, and so has no minimum in it. Its weights are therefore a running mean of the
# slopes of a sharper minimum, as in the method of multipliers.
_SHARPER, _NEW_SHARE, _EVEN_SHARE = 8, 0.19, 0.1


class Record(NamedTuple):
    """The best design so far."""

    merit: np.ndarray  # (1,)
    point: np.ndarray  # (M, N)
    w: np.ndarray  # (G, M)


class Weighted(NamedTuple):
    """The state of a search on weighted rates. ``beams.channel`` is that of its ``Search``."""

    beams: multigroup.Beams
    slopes: np.ndarray  # (K,) they sum to 1
    weights: np.ndarray  # (K,) their running mean
    following: wmmse.Wmmse
    fixed: fixed_beams.FixedBeams
    state: np.ndarray  # (1,) of the random numbers
    record: Record  # since the last ``restart``
    best: Record  # of the layout


def new_weighted(search: Search, beams: multigroup.Beams) -> Weighted:
    """Allocate it beside a search and its beams."""
    K, state = len(search.signal), np.zeros(1, np.uint64)
    record, best = (Record(np.zeros(1), search.point.copy(), beams.w.copy()) for _ in range(2))
    return Weighted(
        beams=beams,
        slopes=np.zeros(K),
        weights=np.zeros(K),
        following=wmmse.new_wmmse(search, len(beams.w), gumbel_table(), state),
        fixed=fixed_beams.new_fixed_beams(search, gumbel_table(), state),
        state=state,
        record=record,
        best=best,
    )


@kernel
def cool(
    search: Search,
    work: Weighted,
    scan: int,
    start: np.ndarray,
    exponents: np.ndarray,
    temperatures: np.ndarray,
    merits: np.ndarray,
) -> None:
    """Cool from the points ``start`` (M, N) and a random W, once for each of the ``merits`` that it fills."""
    w = work.beams.w
    for cooling in range(len(merits)):
        for g in range(len(w)):
            for m in range(w.shape[1]):
                w[g, m] = random_normal(work.state)
        restart(search, work, start, w)
        for i in range(len(exponents)):
            sweep(search, work, scan, exponents[i], temperatures[i])
        merits[cooling] = finish(search, work, exponents[-1], multigroup.SHARP)


@kernel
def restart(search: Search, work: Weighted, point: np.ndarray, w: np.ndarray) -> None:
    """Begin at the grid points (M, N) and the beamformer (G, M), with equal weights and a new record."""
    moves.place(search, point, search.w)
    multigroup.set_beamformer(work.beams, w)
    work.record.merit[0] = -math.inf
    _keep_if_better(search, work.beams, work.record)
    multigroup.descend(work.beams, 2, _START_STEPS, _TOLERANCE)
    for k in range(len(work.weights)):
        work.weights[k] = 1 / len(work.weights)


@kernel
def sweep(search: Search, work: Weighted, scan: int, p: int, temperature: float) -> float:
    """Redraw each antenna once, with the soft minimum's exponent p. Returns the record's merit."""
    beams = work.beams
    for m in range(len(search.w)):
        if scan == FOLLOWING:
            _set_slopes(work, _SHARPER * p)
            _average_slopes(work)
            wmmse.move_antennas(search, beams, work.following, work.weights, m, temperature)
        else:
            _set_slopes(work, p)
            fixed_beams.move_antennas(search, beams, work.fixed, work.slopes, m, p, temperature)
        multigroup.descend(beams, p, _STEPS if temperature > 0 else _QUENCH_STEPS, _TOLERANCE)
        _keep_if_better(search, beams, work.record)
    moves.refresh(search)
    return work.record.merit[0]


@kernel
def finish(search: Search, work: Weighted, first_p: int, last_p: int) -> float:
    """Optimise the record's W while p grows, and let it compete for ``best``. Returns its merit."""
    moves.place(search, work.record.point, search.w)
    multigroup.set_beamformer(work.beams, work.record.w)
    _keep_if_better(search, work.beams, work.best)
    multigroup.optimise(work.beams, first_p, last_p)
    _keep_if_better(search, work.beams, work.record)
    _keep_if_better(search, work.beams, work.best)
    return work.record.merit[0]


@kernel
def _set_slopes(work: Weighted, p: int) -> None:
    smooth = work.beams.smooth
    smooth_cost.cost(smooth, 1.0, p)
    for k in range(len(work.slopes)):
        work.slopes[k] = smooth.interference_gradient[k] * smooth.disturbance[k]


@kernel
def _average_slopes(work: Weighted) -> None:
    """At a low SINR, W gives all its power to the heaviest users, so the weights must change more slowly."""
    weights, sinr, rate_weights = work.weights, work.beams.smooth.sinr, 0.0
    for k in range(len(weights)):
        rate_weights += weights[k] * (1 + 1 / sinr[k])
    share = _NEW_SHARE / rate_weights
    for k in range(len(weights)):
        weights[k] += share * (
            work.slopes[k] - weights[k] + _EVEN_SHARE / _NEW_SHARE * (1 / len(weights) - weights[k])
        )


@kernel
def _keep_if_better(search: Search, beams: multigroup.Beams, record: Record) -> None:
    merit = math.log2(smooth_cost.least_sinr(beams.smooth, 0, 1.0))
    if merit > record.merit[0]:
        record.merit[0] = merit
        multigroup.get_beamformer(beams, record.w)
        for m in range(len(search.w)):
            copy(search.point[m], record.point[m])
