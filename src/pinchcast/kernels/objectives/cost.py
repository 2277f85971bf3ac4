"""The cost that every gradient method minimises, for any objective and any multiple access.

1. ``access`` turns the received signals into SINRs.
2. ``built_in`` or ``plug_in`` gives the softened objective, and its slope in each ln SINR.
3. ``access`` carries the slopes back to the signals.

Where an objective gives no direction, because it is infeasible or flat, the cost is that of max-min, or of
secrecy if there are eavesdroppers. Max-min on SDMA needs no ``Goal``: numba then compiles ``smooth_cost``
alone, which is quicker to compile and to run.
"""

import math

import numpy as np

from pinchcast.kernels import smooth_cost
from pinchcast.kernels.objectives import built_in, plug_in
from pinchcast.kernels.objectives.access import carry_back, set_sinrs
from pinchcast.kernels.objectives.goal import (
    LEAST_POWER,
    MAX_MIN,
    PLUG_IN,
    UPLINK,
    WEIGHTED_SUM,
    Goal,
    infeasible_merit,
)
from pinchcast.kernels.smooth_cost import SmoothCost
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import copy

_NO_DIRECTION = 1e4  # is added to the cost there, so that a descent never steps into such a region


@kernel(inline=True)
def cost_at(
    smooth: SmoothCost, power: float, p: int, x: np.ndarray, gradient: np.ndarray
) -> tuple[float, float]:
    """``cost`` for a descent whose last unknowns are NOMA's power shares. It fills in their gradient."""
    first = len(x) - len(smooth.shares)
    copy(x[first:], smooth.shares)
    found = cost(smooth, smooth.goal, power, p)
    copy(smooth.share_gradient, gradient[first:])
    return found


@kernel(inline=True)
def cost(smooth: SmoothCost, goal: Goal | None, power: float, p: int) -> tuple[float, float]:
    """Set the gradients and the merit; return the cost, and its derivative in ``power``, which is ‖W‖²."""
    if goal is None:
        return smooth_cost.cost(smooth, power, p)
    return _cost_of_goal(smooth, goal, power, p)


@kernel
def merit(smooth: SmoothCost, goal: Goal | None) -> float:
    """The merit of the present signals, which come from a unit beamformer, at the best power."""
    if goal is None:
        return smooth_cost.least_sinr(smooth, 0, 1.0)
    choose_power(smooth, goal)
    _cost_of_goal(smooth, goal, 1.0, 1)
    return goal.state[0].merit


@kernel
def choose_power(smooth: SmoothCost, goal: Goal | None) -> None:
    """Only a plug-in may prefer less than the full power, and the uplink has no power control."""
    if goal is None:
        return
    if goal.form == PLUG_IN and goal.access < UPLINK and not goal.state[0].warming:
        plug_in.choose_power(smooth, goal)


@kernel
def _cost_of_goal(smooth: SmoothCost, goal: Goal, power: float, p: int) -> tuple[float, float]:
    state, value = goal.state[0], math.nan
    if goal.form != PLUG_IN or goal.access >= UPLINK or state.warming:
        state.noise = state.least_noise
    noise = state.noise * power
    least = set_sinrs(smooth, goal, noise)
    state.merit = math.log2(least) if goal.form == MAX_MIN else infeasible_merit(least)
    if goal.form == MAX_MIN or state.warming:
        value = built_in.max_min(goal, p)
    elif goal.form == WEIGHTED_SUM:
        value = built_in.weighted_sum(goal, least, p)
    elif goal.form == LEAST_POWER:
        value, highest_noise = built_in.least_power(smooth, goal, noise, p)
        if highest_noise > 0:
            state.merit = math.log2(highest_noise / power)
        if not math.isnan(value):
            state.noise = highest_noise / power
            carry_back(smooth, goal, noise)
            return math.log(power) - value, 1 / power
    else:
        value = plug_in.smoothed(goal, least, p)
    if math.isnan(value):
        kept, leaks = (state.merit, state.scale), len(goal.sinr) > len(goal.users)
        state.scale = 1.0
        value = (
            built_in.weighted_sum(goal, least, p) if leaks else built_in.max_min(goal, p)
        ) - _NO_DIRECTION
        state.merit, state.scale = kept
    return -value, state.noise * carry_back(smooth, goal, noise)
