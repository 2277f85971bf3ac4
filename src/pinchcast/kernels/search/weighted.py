"""Element-wise search and simulated annealing on weighted rates. It serves every objective and access.

A sweep takes the waveguides in turn:

1. Give each user a weight: the slope of the softened objective in its rate.
2. Move the waveguide's antennas by one of three scans, which know only those weights. In ``wmmse`` the
   beamformer W follows each move, in ``fixed_beams`` it stays, and ``uplink`` scores exact SINRs.
3. Take a few L-BFGS steps on W, and keep the design if its merit is the best so far.

At a high SNR, a search keeps the first fragile nulls that it finds, so a cooling begins at a lower power. Its
first sweeps may aim for max-min, because a user whom a sum rate switches off early never comes back.
"""

import math
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.beamforming import multigroup
from pinchcast.kernels.objectives.cost import choose_power, cost, merit
from pinchcast.kernels.objectives.goal import NOMA, PLUG_IN, UPLINK, Goal, limit_snr
from pinchcast.kernels.search import fixed_beams, moves, uplink, wmmse
from pinchcast.kernels.search.heat_bath import gumbel_table
from pinchcast.kernels.search.scan import Chance
from pinchcast.kernels.search.table import Search
from pinchcast.kernels.smooth_cost import least_sinr
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import copy, random, random_normal, squared_norm

FOLLOWING, FIXED, EXACT = range(3)  # those three scans
_STEPS, _QUENCH_STEPS, _START_STEPS = 3, 12, 10  # of L-BFGS: after a waveguide, at T = 0, and on a random W
_TOLERANCE = 1e-6  # of those steps
# WMMSE lowers a weighted sum, and so has no minimum in it. Its weights are therefore a running mean of the
# slopes of a sharper minimum, as in the method of multipliers.
_SHARPER, _NEW_SHARE, _EVEN_SHARE = 8, 0.19, 0.1
_PLUG_IN_EVEN_SHARE = 0.15  # its smoothing gives most users a slope of exactly 0, so a move could ruin them


class Steps(NamedTuple):
    """What each sweep of a cooling uses."""

    exponents: np.ndarray  # the soft minimum's p
    temperatures: np.ndarray  # in ln SINR
    snr_limits: np.ndarray  # the power is lowered until a random placement has this SNR
    warming: np.ndarray  # (coolings,) how many of a cooling's first sweeps aim for max-min
    scatter_every: int  # of the coolings after the first, one in so many starts from random points


class Record(NamedTuple):
    """The best design so far."""

    merit: np.ndarray  # (1,)
    point: np.ndarray  # (M, N)
    w: np.ndarray  # (beams, M)
    shares: np.ndarray
    back_off: np.ndarray  # (1,)
    order: np.ndarray  # (G,) ``Goal.order``, under which the design has this merit


class Weighted(NamedTuple):
    """The state of a search on weighted rates. ``beams.channel`` is that of its ``Search``."""

    beams: multigroup.Beams
    tunes: bool  # whether there is a beamformer or a power share to optimise
    slopes: np.ndarray  # (K,) in ln SINR; those of the users sum to 1
    weights: np.ndarray  # (K,) the running mean of the slopes in the rates
    following: wmmse.Wmmse
    fixed: fixed_beams.FixedBeams
    gumbel: np.ndarray  # Gumbel draws
    state: np.ndarray  # (1,) of the random numbers
    record: Record  # of this cooling
    best: Record  # of the layout


def new_weighted(search: Search, beams: multigroup.Beams, goal: Goal, seed: np.ndarray) -> Weighted:
    """Allocate it for one layout, beside a search and its beams. seed: (1,)."""
    slopes, is_uplink = np.zeros(len(search.signal)), goal.access >= UPLINK
    record = Record(np.full(1, -math.inf), search.point, beams.w, beams.smooth.shares, np.ones(1), goal.order)
    return Weighted(
        beams=beams,
        tunes=not (is_uplink or search.fixed_beamformer) and (search.steers or len(goal.groups) > 1),
        slopes=slopes,
        weights=slopes.copy(),
        following=wmmse.new_wmmse(search, len(slopes) if is_uplink else len(beams.w)),
        fixed=fixed_beams.new_fixed_beams(slopes),
        gumbel=gumbel_table(),
        state=seed.copy(),
        record=deepcopy(record),
        best=deepcopy(record),
    )


@kernel
def cool(search: Search, work: Weighted, scan: int, start: np.ndarray, steps: Steps, out: np.ndarray) -> None:
    """Cool from the points ``start`` (M, N) and a random W, once for each merit that it puts in ``out``.

    With few antennas, the start decides which users are served. So some coolings start from random points.
    """
    beams, goal, record, snr = work.beams, _goal(work), work.record, 0.0
    moves.place(search, start, search.w)
    for k in range(len(goal.users)):
        snr += squared_norm(search.channel[k]) / len(goal.users)
    for cooling in range(len(out)):
        moves.place(search, start, search.w)
        for m in range(len(start)):
            if cooling and cooling % steps.scatter_every == 0:
                for n in range(start.shape[1]):
                    moves.occupy(search, m, search.point[m, n], -1)
                    moves.put_down(search, m, n, n, int(random(work.state) * search.point_count[m]))
            copy(search.point[m], record.point[m])
            if work.tunes:
                for g in range(len(beams.w)):
                    record.w[g, m] = random_normal(work.state)
        record.shares[:] = 0.0
        for i in range(len(steps.exponents)):
            limit_snr(goal, snr, steps.snr_limits[i])
            goal.state[0].warming = i < steps.warming[cooling]
            if i == 0:
                begin(search, work, record)
            sweep(search, work, scan, steps.exponents[i], steps.temperatures[i])
        out[cooling] = finish(search, work, record, steps.exponents[-1], multigroup.SHARP)


@kernel
def begin(search: Search, work: Weighted, design: Record) -> None:
    """Take up a design as the new record, fit W to it roughly, and give all users the same weight."""
    _place(search, work, design)
    _improve(work, 2, _START_STEPS)
    for k in range(len(work.weights)):
        work.weights[k] = (1 if k < len(_goal(work).users) else -1) / len(work.weights)


@kernel
def sweep(search: Search, work: Weighted, scan: int, p: int, temperature: float) -> float:
    """Redraw each antenna once, with the soft minimum's exponent p. Returns the record's merit."""
    beams, goal = work.beams, _goal(work)
    choose_power(beams.smooth, goal)
    for m in range(len(search.w)):
        has_slope = _set_slopes(work, _SHARPER * p if scan == FOLLOWING else p)
        if scan == FOLLOWING:
            if has_slope:
                _average_slopes(work)
            chance = Chance(work.gumbel, work.state, temperature)
            wmmse.move_antennas(search, beams, goal, work.following, chance, work.weights, m)
        elif has_slope:
            _move_by_slopes(search, work, goal.general, m, p, temperature)
        _improve(work, p, _STEPS if temperature > 0 else _QUENCH_STEPS)
        _keep_if_better(search, work, work.record)
    moves.refresh(search)
    return work.record.merit[0]


@kernel
def finish(search: Search, work: Weighted, design: Record, first_p: int, last_p: int) -> float:
    """Optimise a design's W while p grows, and let it compete for ``best``. Returns its merit."""
    _place(search, work, design)
    _keep_if_better(search, work, work.best)
    if work.tunes:
        multigroup.optimise(work.beams, first_p, last_p)
    _keep_if_better(search, work, work.record)
    _keep_if_better(search, work, work.best)
    return work.record.merit[0]


@kernel
def compete(search: Search, work: Weighted) -> float:
    """Score the present design, and let it compete for ``best``. Returns the best merit."""
    merit(work.beams.smooth, _goal(work))
    _keep_if_better(search, work, work.best)
    return work.best.merit[0]


@kernel(inline=True)
def _move_by_slopes(
    search: Search, work: Weighted, general: bool | None, m: int, p: int, temperature: float
) -> None:
    """The scan EXACT for the uplink, and FIXED for the downlink. ``general`` is that of the ``Goal``."""
    beams, goal = work.beams, _goal(work)
    # Unicast NOMA needs a power that is a sum over 1/gain, so p = 1 scores it exactly.
    exponent = 1 if goal.access == NOMA and len(goal.users) == len(goal.groups) else p
    chance = Chance(work.gumbel, work.state, temperature * exponent)
    if general is not None and goal.access >= UPLINK:
        uplink.move_antennas(search, beams, goal, work.following, chance, work.slopes, m, exponent)
    else:
        _spread_slopes(work, _PLUG_IN_EVEN_SHARE if goal.form == PLUG_IN else 0.0)
        fixed_beams.move_antennas(search, beams, work.fixed, chance, goal.state[0].back_off, m, exponent)


@kernel(inline=True)
def _goal(work: Weighted) -> Goal:
    return work.beams.smooth.goal  # type: ignore[return-value]


@kernel
def _place(search: Search, work: Weighted, design: Record) -> None:
    goal = _goal(work)
    moves.place(search, design.point, search.w)
    multigroup.set_beamformer(work.beams, design.w)
    copy(design.shares, work.beams.smooth.shares)
    goal.state[0].back_off = max(design.back_off[0], goal.state[0].least_back_off)
    merit(work.beams.smooth, goal)  # this sets ``state.merit``
    work.record.merit[0] = -math.inf
    _keep_if_better(search, work, work.record)


@kernel
def _improve(work: Weighted, p: int, steps: int) -> None:
    """Step W, if there is anything to step. Either way, the merit is then up to date."""
    if work.tunes:
        multigroup.descend(work.beams, p, steps, _TOLERANCE)
    else:
        cost(work.beams.smooth, _goal(work), 1.0, p)


@kernel
def _set_slopes(work: Weighted, p: int) -> bool:
    """Set the slopes and the SINRs that a scan reads. Returns whether any user has a positive slope."""
    smooth, goal, total = work.beams.smooth, _goal(work), 0.0
    cost(smooth, goal, 1.0, p)
    if goal.access < UPLINK:
        least_sinr(smooth, 0, goal.state[0].back_off)
    for k in range(len(work.slopes)):
        work.slopes[k] = max(smooth.weights[k], 0.0) if k < len(goal.users) else min(smooth.weights[k], 0.0)
        total += max(work.slopes[k], 0.0)
    for k in range(len(work.slopes)):
        work.slopes[k] /= total
    return 0 < total < math.inf


@kernel
def _spread_slopes(work: Weighted, share: float) -> None:
    """Give a share of the slopes to all receivers alike."""
    slopes, sinr, K = work.slopes, work.beams.smooth.sinr, len(_goal(work).users)
    for k in range(len(slopes)):
        even = (1 / K if k < K else -1 / (len(slopes) - K)) * sinr[k] / (1 + sinr[k])
        slopes[k] += share * (even - slopes[k])


@kernel
def _average_slopes(work: Weighted) -> None:
    """At a low SINR, W gives all its power to the heaviest users, so the weights must change more slowly."""
    weights, sinr, total, steepness, weight_sum = work.weights, work.beams.smooth.sinr, 0.0, 0.0, 0.0
    K = len(_goal(work).users)
    for k in range(len(weights)):
        total += abs(work.slopes[k]) * (1 + 1 / sinr[k])
    for k in range(K):
        steepness, weight_sum = steepness + weights[k] * sinr[k] / (1 + sinr[k]), weight_sum + weights[k]
    for k in range(len(weights)):
        aim = (1 - _EVEN_SHARE) * work.slopes[k] * (1 + 1 / sinr[k]) / total
        aim += _EVEN_SHARE * (1 if k < K else -1) / len(weights)
        weights[k] += _NEW_SHARE * steepness / weight_sum * (aim - weights[k])


@kernel
def _keep_if_better(search: Search, work: Weighted, record: Record) -> None:
    """Ties go to the later design, which may be nearer to where a flat objective begins to rise."""
    state = _goal(work).state[0]
    if state.merit >= record.merit[0]:
        record.merit[0], record.back_off[0] = state.merit, state.back_off
        multigroup.get_beamformer(work.beams, record.w)
        copy(work.beams.smooth.shares, record.shares)
        copy(_goal(work).order, record.order)
        for m in range(len(search.w)):
            copy(search.point[m], record.point[m])
