"""The cost that every gradient method minimises, for any objective and any multiple access.

1. ``access`` turns the received signals into SINRs.
2. ``built_in`` or ``plug_in`` gives the smooth objective, and its gradient with respect to ln SINR.
3. ``access`` finds the gradient with respect to the signals, by the chain rule.

An objective gives no direction where it is infeasible or flat. The cost is then that of max-min, or that of
secrecy if there are eavesdroppers.

numba drops a branch that an argument of None rules out. So a problem compiles only one of three costs:
``smooth_cost.cost`` if it has no ``Goal``, ``_max_min_cost`` for max-min on SDMA, or ``_general_cost``.
"""

import math

import numpy as np

from pinchcast.kernels import smooth_cost
from pinchcast.kernels.objectives import built_in, plug_in
from pinchcast.kernels.objectives.access import backpropagate, set_sinrs
from pinchcast.kernels.objectives.goal import MAX_MIN, PLUG_IN, UPLINK, WEIGHTED_SUM, Goal, infeasible_merit
from pinchcast.kernels.smooth_cost import SmoothCost
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import copy

_NO_DIRECTION = 1e4  # is added to the cost there, so that a descent never steps into such a region


@kernel(inline=True)
def cost_at(
    smooth: SmoothCost, power: float, p: int, x: np.ndarray, gradient: np.ndarray
) -> tuple[float, float]:
    """``cost`` for a descent whose last unknowns are NOMA's log-odds. It fills in their gradient."""
    first = len(x) - len(smooth.log_odds)
    copy(x[first:], smooth.log_odds)
    found = cost(smooth, smooth.goal, power, p)
    copy(smooth.log_odds_gradient, gradient[first:])
    return found


@kernel(inline=True)
def cost(smooth: SmoothCost, goal: Goal | None, power: float, p: int) -> tuple[float, float]:
    """Set the gradients and the merit; return the cost, and its derivative in ``power``, which is ‖W‖²."""
    if goal is None:
        return smooth_cost.cost(smooth, power, p)
    return _cost_of_goal(smooth, goal, goal.general, power, p)


@kernel
def merit(smooth: SmoothCost, goal: Goal | None) -> float:
    """The merit of the present signals, which come from a unit beamformer, at the best power."""
    if goal is None:
        return smooth_cost.least_sinr(smooth, 0, 1.0)
    choose_power(smooth, goal)
    cost(smooth, goal, 1.0, 1)
    return goal.state[0].merit


@kernel
def choose_power(smooth: SmoothCost, goal: Goal | None) -> None:
    """Set the power that is best for the present unit beamformer, if the objective has a choice."""
    if goal is not None:
        _choose_power(smooth, goal, goal.general)


@kernel(inline=True)
def _choose_power(smooth: SmoothCost, goal: Goal, general: bool | None) -> None:
    if general is not None and _may_save_power(goal):
        plug_in.choose_power(smooth, goal)


@kernel(inline=True)
def _may_save_power(goal: Goal) -> bool:
    """Only a plug-in may prefer less than the full power, and the uplink has no power control."""
    return goal.form == PLUG_IN and goal.access < UPLINK and not goal.state[0].max_min_phase


@kernel(inline=True)
def _cost_of_goal(
    smooth: SmoothCost, goal: Goal, general: bool | None, power: float, p: int
) -> tuple[float, float]:
    if general is None:
        return _max_min_cost(smooth, goal, power, p)
    return _general_cost(smooth, goal, power, p)


@kernel
def _max_min_cost(smooth: SmoothCost, goal: Goal, power: float, p: int) -> tuple[float, float]:
    state = goal.state[0]
    state.back_off = state.least_back_off
    state.merit = math.log2(smooth_cost.least_sinr(smooth, 0, state.back_off * power))
    copy(smooth.sinr, goal.sinr)
    value = built_in.max_min(goal, p)
    copy(goal.gradient, smooth.weights)
    return -value, state.back_off * smooth_cost.set_gradients(smooth, 0, 1.0, 0.0)


@kernel
def _general_cost(smooth: SmoothCost, goal: Goal, power: float, p: int) -> tuple[float, float]:
    state = goal.state[0]
    if not _may_save_power(goal):
        state.back_off = state.least_back_off
    noise = state.back_off * power  # this takes out the scale of W
    least = set_sinrs(smooth, goal, noise)
    # An objective other than max-min replaces this merit if the design is feasible.
    state.merit = math.log2(least) if goal.form == MAX_MIN else infeasible_merit(least)
    if goal.form == MAX_MIN or state.max_min_phase:
        value = built_in.max_min(goal, p)
    elif goal.form == WEIGHTED_SUM:
        value = built_in.weighted_sum(goal, least, p)
    elif goal.form == PLUG_IN:
        value = plug_in.smoothed(goal, least, p)
    else:  # the least power: its cost is ln of ‖W‖² over the highest noise that all users tolerate
        value, highest_noise = built_in.least_power(smooth, goal, noise, p)
        if highest_noise > 0:
            state.merit = math.log2(highest_noise / power)
        if not math.isnan(value):
            state.back_off = highest_noise / power
            backpropagate(smooth, goal, noise)
            return math.log(power) - value, 1 / power
    if math.isnan(value):
        value = _fallback_value(goal, least, p) - _NO_DIRECTION
    return -value, state.back_off * backpropagate(smooth, goal, noise)


@kernel
def _fallback_value(goal: Goal, least: float, p: int) -> float:
    """The value and the gradient where the objective gives no direction. The merit stays the objective's."""
    if len(goal.sinr) == len(goal.users):
        return built_in.max_min(goal, p)
    state = goal.state[0]
    kept, state.scale = (state.merit, state.scale), 1.0
    secrecy = built_in.weighted_sum(goal, least, p)
    state.merit, state.scale = kept
    return secrecy
