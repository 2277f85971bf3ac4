"""Element-wise search and simulated annealing on weighted rates. It serves every objective and access.

A sweep takes the waveguides in turn:

1. Give each user a weight: the derivative of the smooth objective with respect to its rate.
2. Move the waveguide's antennas by one of three scans, which know only those weights. In ``wmmse`` the
   beamformer W follows each move, in ``fixed_beams`` it stays, and ``uplink`` scores exact SINRs.
3. Take a few L-BFGS steps on W, and keep the design if its merit (``objectives/goal.py``) is the best so far.

At a high SNR, a search keeps the first fragile nulls that it finds. So an annealing run begins at a lower
power and then raises it (SNR continuation). Its first sweeps may optimise max-min fairness (the max-min
phase), because a user whom a sum rate switches off early is never served again.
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
from pinchcast.kernels.search.scan import Sampler
from pinchcast.kernels.search.table import Search
from pinchcast.kernels.smooth_cost import least_sinr
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import copy, copy_rows, random, random_normal, squared_norm

WMMSE, FIXED_BEAMS, UPLINK_SINR = range(3)  # those three scans

# These values were found by trial. More L-BFGS steps fit W better, but leave less time for the positions.
_STEPS, _GREEDY_STEPS = 3, 12  # after each waveguide: at a positive temperature, and in a greedy sweep
_START_STEPS, _START_P = 10, 2  # on a random W, and their soft-min exponent
_TOLERANCE = 1e-6  # the steps end early once they lower the cost by less than this
# WMMSE lowers a weighted sum, which has no minimum over the users in it. So its weights are a running mean of
# the gradient at a higher exponent p, as in the method of multipliers.
_WMMSE_P_FACTOR = 8  # that exponent over p; a higher one gives more weight to the weakest users
_WEIGHT_STEP = 0.19  # of the new gradient in the running mean; a larger one reacts sooner, but oscillates
# These fractions of the weights go to all receivers alike. They protect users whose derivative is 0 from a
# move that ruins them, but they distort the objective. A plug-in's smoothing gives most users such a 0.
_EVEN_FRACTION, _PLUG_IN_EVEN_FRACTION = 0.1, 0.15


class Steps(NamedTuple):
    """What each sweep of an annealing run uses."""

    exponents: np.ndarray  # the soft-min exponent p
    temperatures: np.ndarray  # in ln SINR
    snr_limits: np.ndarray  # the power is lowered until a random placement has this SNR
    max_min_sweeps: np.ndarray  # (runs,) the length of each run's max-min phase
    random_start_every: int  # of the runs after the first, one in so many starts from random points


class Incumbent(NamedTuple):
    """The best design so far."""

    merit: np.ndarray  # (1,)
    point: np.ndarray  # (M, N)
    w: np.ndarray  # (beams, M)
    log_odds: np.ndarray
    back_off: np.ndarray  # (1,)
    order: np.ndarray  # (G,) ``Goal.order``, under which the design has this merit


class Weighted(NamedTuple):
    """The state of a search on weighted rates. ``beams.channel`` is that of its ``Search``."""

    beams: multigroup.Beams
    optimises_beams: bool  # whether there is a beamformer or a power fraction to optimise
    gradient: np.ndarray  # (K,) with respect to ln SINR; the users' entries sum to 1
    weights: np.ndarray  # (K,) the running mean of the gradient with respect to the rates
    forms: wmmse.Wmmse  # working space of WMMSE and UPLINK_SINR
    fixed: fixed_beams.FixedBeams  # that of FIXED_BEAMS
    gumbel: np.ndarray  # Gumbel samples
    state: np.ndarray  # (1,) of the random numbers
    incumbent: Incumbent  # the best design of this run
    best: Incumbent  # the best design of the layout


def new_weighted(search: Search, beams: multigroup.Beams, goal: Goal, seed: np.ndarray) -> Weighted:
    """Allocate it for one layout, beside a search and its beams. seed: (1,)."""
    gradient, is_uplink = np.zeros(len(search.signal)), goal.access >= UPLINK
    is_free, no_merit = not (is_uplink or search.fixed_beamformer), np.full(1, -math.inf)
    incumbent = Incumbent(no_merit, search.point, beams.w, beams.smooth.log_odds, np.ones(1), goal.order)
    return Weighted(
        beams=beams,
        optimises_beams=is_free and (search.optimises_w or len(goal.groups) > 1),
        gradient=gradient,
        weights=gradient.copy(),
        forms=wmmse.new_wmmse(search, len(gradient) if is_uplink else len(beams.w)),
        fixed=fixed_beams.new_fixed_beams(gradient),
        gumbel=gumbel_table(),
        state=seed.copy(),
        incumbent=deepcopy(incumbent),
        best=deepcopy(incumbent),
    )


@kernel
def anneal(
    search: Search, work: Weighted, scan: int, start: np.ndarray, steps: Steps, out: np.ndarray
) -> None:
    """Do one annealing run from the points ``start`` (M, N) and a random W for each merit in ``out``.

    With few antennas, the start decides which users are served. So some runs start from random points.
    """
    beams, goal, incumbent, snr = work.beams, _goal(work), work.incumbent, 0.0
    moves.set_design(search, start, search.w)
    for k in range(len(goal.users)):
        snr += squared_norm(search.channel[k]) / len(goal.users)
    for run in range(len(out)):
        moves.set_design(search, start, search.w)
        for m in range(len(start)):
            if run and run % steps.random_start_every == 0:
                for n in range(start.shape[1]):
                    moves.occupy(search, m, search.point[m, n], -1)
                    moves.insert_antenna(search, m, n, n, int(random(work.state) * search.point_count[m]))
            copy(search.point[m], incumbent.point[m])
            if work.optimises_beams:
                for g in range(len(beams.w)):
                    incumbent.w[g, m] = random_normal(work.state)
        incumbent.log_odds[:] = goal.start_log_odds
        for i in range(len(steps.exponents)):
            limit_snr(goal, snr, steps.snr_limits[i])
            goal.state[0].max_min_phase = i < steps.max_min_sweeps[run]
            if i == 0:
                begin(search, work, incumbent)
            sweep(search, work, scan, steps.exponents[i], steps.temperatures[i])
        out[run] = finish(search, work, incumbent, steps.exponents[-1], multigroup.HIGH_P)


@kernel
def begin(search: Search, work: Weighted, design: Incumbent) -> None:
    """Make a design the new incumbent, fit W to it roughly, and give all users the same weight."""
    _set_design(search, work, design)
    _improve(work, _START_P, _START_STEPS)
    for k in range(len(work.weights)):
        work.weights[k] = (1 if k < len(_goal(work).users) else -1) / len(work.weights)


@kernel
def sweep(search: Search, work: Weighted, scan: int, p: int, temperature: float) -> float:
    """Resample each antenna once, with the soft-min exponent p. Returns the incumbent's merit."""
    beams, goal = work.beams, _goal(work)
    choose_power(beams.smooth, goal)
    for m in range(len(search.w)):
        has_gradient = _set_gradient(work, _WMMSE_P_FACTOR * p if scan == WMMSE else p)
        if scan == WMMSE:
            if has_gradient:
                _update_weights(work)
            sampler = Sampler(work.gumbel, work.state, temperature)
            wmmse.move_antennas(search, beams, goal, work.forms, sampler, work.weights, m)
        elif has_gradient:
            _move_by_gradient(search, work, goal.general, m, p, temperature)
        _improve(work, p, _STEPS if temperature > 0 else _GREEDY_STEPS)
        _keep_if_better(search, work, work.incumbent)
    moves.refresh(search)
    return work.incumbent.merit[0]


@kernel
def finish(search: Search, work: Weighted, design: Incumbent, first_p: int, last_p: int) -> float:
    """Optimise a design's W while p grows, and let it compete for ``best``. Returns its merit."""
    _set_design(search, work, design)
    _keep_if_better(search, work, work.best)
    if work.optimises_beams:
        multigroup.optimise(work.beams, first_p, last_p)
    _keep_if_better(search, work, work.incumbent)
    _keep_if_better(search, work, work.best)
    return work.incumbent.merit[0]


@kernel
def compete(search: Search, work: Weighted) -> float:
    """Score the present design, and let it compete for ``best``. Returns the best merit."""
    merit(work.beams.smooth, _goal(work))
    _keep_if_better(search, work, work.best)
    return work.best.merit[0]


@kernel(inline=True)
def _move_by_gradient(
    search: Search, work: Weighted, general: bool | None, m: int, p: int, temperature: float
) -> None:
    """UPLINK_SINR for the uplink, and FIXED_BEAMS for the downlink. ``general`` is that of the ``Goal``."""
    beams, goal = work.beams, _goal(work)
    # Unicast NOMA needs a power that is a sum over 1/gain, so p = 1 scores it exactly.
    exponent = 1 if goal.access == NOMA and len(goal.users) == len(goal.groups) else p
    sampler = Sampler(work.gumbel, work.state, temperature * exponent)
    if general is not None and goal.access >= UPLINK:
        uplink.move_antennas(search, beams, work.forms, sampler, work.gradient, m, exponent)
    else:
        _spread_gradient(work, _PLUG_IN_EVEN_FRACTION if goal.form == PLUG_IN else 0.0)
        fixed_beams.move_antennas(search, beams, work.fixed, sampler, goal.state[0].back_off, m, exponent)


@kernel(inline=True)
def _goal(work: Weighted) -> Goal:
    return work.beams.smooth.goal  # type: ignore[return-value]


@kernel
def _set_design(search: Search, work: Weighted, design: Incumbent) -> None:
    goal = _goal(work)
    moves.set_design(search, design.point, search.w)
    multigroup.set_beamformer(work.beams, design.w)
    copy(design.log_odds, work.beams.smooth.log_odds)
    goal.state[0].back_off = max(design.back_off[0], goal.state[0].least_back_off)
    merit(work.beams.smooth, goal)  # this sets ``state.merit``
    work.incumbent.merit[0] = -math.inf
    _keep_if_better(search, work, work.incumbent)


@kernel
def _improve(work: Weighted, p: int, steps: int) -> None:
    """Take L-BFGS steps on W, if it is optimised. In either case, the merit is then up to date."""
    if work.optimises_beams:
        multigroup.descend(work.beams, p, steps, _TOLERANCE)
    else:
        cost(work.beams.smooth, _goal(work), 1.0, p)


@kernel
def _set_gradient(work: Weighted, p: int) -> bool:
    """Set the gradient and the SINRs that a scan reads. Returns whether any user has a positive entry."""
    smooth, goal, total = work.beams.smooth, _goal(work), 0.0
    cost(smooth, goal, 1.0, p)
    if goal.access < UPLINK:
        least_sinr(smooth, 0, goal.state[0].back_off)
    for k in range(len(work.gradient)):
        weight = smooth.weights[k]
        work.gradient[k] = max(weight, 0.0) if k < len(goal.users) else min(weight, 0.0)
        total += max(work.gradient[k], 0.0)
    for k in range(len(work.gradient)):
        work.gradient[k] /= total
    return 0 < total < math.inf


@kernel
def _spread_gradient(work: Weighted, fraction: float) -> None:
    """Give a fraction of the gradient to all receivers alike."""
    gradient, sinr, K = work.gradient, work.beams.smooth.sinr, len(_goal(work).users)
    for k in range(len(gradient)):
        even = (1 / K if k < K else -1 / (len(gradient) - K)) * sinr[k] / (1 + sinr[k])
        gradient[k] += fraction * (even - gradient[k])


@kernel
def _update_weights(work: Weighted) -> None:
    """Update the running mean. It moves less at a low SINR, where W serves only the highest weights."""
    weights, sinr, K = work.weights, work.beams.smooth.sinr, len(_goal(work).users)
    total = gradient_sum = weight_sum = 0.0
    for k in range(len(weights)):
        total += abs(work.gradient[k]) * (1 + 1 / sinr[k])
    for k in range(K):
        gradient_sum += weights[k] * sinr[k] / (1 + sinr[k])
        weight_sum += weights[k]
    for k in range(len(weights)):
        target = (1 - _EVEN_FRACTION) * work.gradient[k] * (1 + 1 / sinr[k]) / total
        target += _EVEN_FRACTION * (1 if k < K else -1) / len(weights)
        weights[k] += _WEIGHT_STEP * gradient_sum / weight_sum * (target - weights[k])


@kernel
def _keep_if_better(search: Search, work: Weighted, incumbent: Incumbent) -> None:
    """Ties go to the later design, which may be nearer to where a flat objective begins to rise."""
    state = _goal(work).state[0]
    if state.merit >= incumbent.merit[0]:
        incumbent.merit[0], incumbent.back_off[0] = state.merit, state.back_off
        copy_rows(work.beams.w, incumbent.w)
        copy(work.beams.smooth.log_odds, incumbent.log_odds)
        copy(_goal(work).order, incumbent.order)
        copy_rows(search.point, incumbent.point)
