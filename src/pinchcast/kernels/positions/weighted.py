"""Element-wise search and simulated annealing on weighted rates, for several groups.

A sweep takes the waveguides in turn:

1. Give each user a weight: the slope of the softened objective in its ln SINR.
2. Move the waveguide's antennas by one of two scans, which know only those weights. In ``wmmse`` the
   beamformer W follows each move, and in ``fixed_beams`` it stays.
3. Take a few L-BFGS steps on W, and keep the design if it is the best so far.

At a high SNR, a search keeps the first fragile nulls that it finds. So a cooling begins at a lower power.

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
from pinchcast.kernels.support.scalar import copy, random_normal, squared_norm

FOLLOWING, FIXED = range(2)  # the two scans, by what W does
_STEPS, _QUENCH_STEPS, _START_STEPS = 3, 12, 10  # of L-BFGS: after a waveguide, at T = 0, and on a random W
_TOLERANCE = 1e-6  # of those steps
# WMMSE lowers a weighted sum, and so has no minimum in it. Its weights are therefore a running mean of the
# slopes of a sharper minimum, as in the method of multipliers.
_SHARPER, _NEW_SHARE, _EVEN_SHARE = 8, 0.19, 0.1


class Steps(NamedTuple):
    """What each sweep of a cooling uses."""

    exponents: np.ndarray  # the soft minimum's p
    temperatures: np.ndarray  # in ln SINR
    snr_limits: np.ndarray  # the power is lowered until a random placement has this SNR; the last is infinite


class Record(NamedTuple):
    """The best design so far."""

    merit: np.ndarray  # (1,)
    point: np.ndarray  # (M, N)
    w: np.ndarray  # (G, M)


class Weighted(NamedTuple):
    """The state of a search on weighted rates. ``beams.channel`` is that of its ``Search``."""

    beams: multigroup.Beams
    gains: np.ndarray  # (K,) ``user_gain`` at the full power
    slopes: np.ndarray  # (K,) they sum to 1
    weights: np.ndarray  # (K,) their running mean
    following: wmmse.Wmmse
    fixed: fixed_beams.FixedBeams
    state: np.ndarray  # (1,) of the random numbers
    record: Record  # since the last ``place``
    best: Record  # of the layout


def new_weighted(search: Search, beams: multigroup.Beams) -> Weighted:
    """Allocate it beside a search and its beams."""
    K, state = len(search.signal), np.zeros(1, np.uint64)
    record, best = (Record(np.zeros(1), search.point.copy(), beams.w.copy()) for _ in range(2))
    return Weighted(
        beams=beams,
        gains=np.zeros(K),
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
    search: Search, work: Weighted, scan: int, start: np.ndarray, steps: Steps, merits: np.ndarray
) -> None:
    """Cool from the points ``start`` (M, N) and a random W, once for each of the ``merits`` that it fills."""
    w, K, snr = work.beams.w, len(work.gains), 0.0
    copy(search.user_gain, work.gains)
    moves.place(search, start, search.w)
    for k in range(K):
        snr += squared_norm(search.channel[k]) / K
    for cooling in range(len(merits)):
        for g in range(len(w)):
            for m in range(w.shape[1]):
                w[g, m] = random_normal(work.state)
        share = math.nan  # of the power
        for i in range(len(steps.exponents)):
            before, share = share, min(1.0, steps.snr_limits[i] / snr)
            if share != before:
                for k in range(K):
                    search.user_gain[k] = work.gains[k] * math.sqrt(share)
                place(search, work, search.point if i else start, w)
            if i == 0:
                begin(work)
            sweep(search, work, scan, steps.exponents[i], steps.temperatures[i])
        merits[cooling] = finish(search, work, steps.exponents[-1], multigroup.SHARP)


@kernel
def place(search: Search, work: Weighted, point: np.ndarray, w: np.ndarray) -> None:
    """Take up the grid points (M, N) and the beamformer (G, M). They are the new record."""
    moves.place(search, point, search.w)
    multigroup.set_beamformer(work.beams, w)
    work.record.merit[0] = -math.inf
    _keep_if_better(search, work.beams, work.record)


@kernel
def begin(work: Weighted) -> None:
    """Before the first sweep, fit W to the placement roughly, and give all users the same weight."""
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
    place(search, work, work.record.point, work.record.w)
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
        aim = (1 - _EVEN_SHARE) * work.slopes[k] + _EVEN_SHARE / len(weights)
        weights[k] += share * (aim - weights[k])


@kernel
def _keep_if_better(search: Search, beams: multigroup.Beams, record: Record) -> None:
    merit = math.log2(smooth_cost.least_sinr(beams.smooth, 0, 1.0))
    if merit > record.merit[0]:
        record.merit[0] = merit
        multigroup.get_beamformer(beams, record.w)
        for m in range(len(search.w)):
            copy(search.point[m], record.point[m])
