"""The built-in objectives, softened so that gradient methods can climb them.

Each function returns the softened value, in natural logarithms, and sets its slopes in each ln SINR. Every
minimum is a soft minimum with exponent p.
"""

import math

from pinchcast.kernels.objectives.goal import NEGLIGIBLE_WEIGHT, Goal, infeasible_merit, soften_groups
from pinchcast.kernels.smooth_cost import SmoothCost
from pinchcast.kernels.soft_minimum import power, soft_weights
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import copy

# The penalty on a rate below the floor. It is steeper than any gain from breaking the floor, so the optimum
# lies just above the floor; and it is sharper than the other minima, so that little is wasted there.
_PENALTY, _PENALTY_SHARPER = 30.0, 4


@kernel
def max_min(goal: Goal, p: int) -> float:
    """ln of the least SINR."""
    K = len(goal.users)
    goal.slopes[K:] = 0
    copy(goal.sinr[:K], goal.slopes)
    return _log_soft_minimum(goal, 0, K, p)


@kernel
def weighted_sum(goal: Goal, least: float, p: int) -> float:
    """The weighted sum of the groups' rates, less the highest rate of an eavesdropper. It sets the merit."""
    state, K, value, merit, steepness = goal.state[0], len(goal.users), 0.0, 0.0, 0.0
    soften_groups(goal, p)
    for group in goal.groups:
        value += group.weight * math.log1p(group.soft)
        merit += group.weight * math.log1p(group.least)
        group.slope = group.weight * group.soft / (1 + group.soft)
        steepness += group.slope
    for k in range(K):
        goal.slopes[k] = goal.groups[goal.users[k].group].slope * goal.users[k].weight
    if len(goal.sinr) > K:
        leak = 0.0
        for e in range(K, len(goal.sinr)):
            goal.slopes[e], leak = 1 / (1 + goal.sinr[e]), max(leak, goal.sinr[e])
        value, merit = value + _log_soft_minimum(goal, K, len(goal.sinr), p), merit - math.log1p(leak)
        for e in range(K, len(goal.sinr)):
            goal.slopes[e] *= -goal.sinr[e] / (1 + goal.sinr[e])
    state.merit = merit / math.log(2) if least >= goal.threshold else infeasible_merit(least)
    value *= rescale(goal, steepness)
    return value + _floor_penalty(goal, least, _PENALTY_SHARPER * p) if goal.threshold > 0 else value


@kernel
def least_power(smooth: SmoothCost, goal: Goal, noise: float, p: int) -> tuple[float, float]:
    """The highest noise at which every user has the target SINR: its logarithm softened, and itself.

    The power that is needed is inversely proportional to that noise. If it is below the present ``noise``,
    the first result is NaN and no slope is set. Otherwise each user is left at its own highest noise.
    """
    K, highest = len(goal.users), math.inf
    for k in range(K):
        user, heard = goal.users[k], smooth.sinr[k] * smooth.disturbance[k]
        bearable = heard * (user.own_share / goal.threshold - user.later_share)
        goal.slopes[k] = bearable - (smooth.disturbance[k] - noise)
        highest = min(highest, goal.slopes[k])
    if not highest > noise:
        return math.nan, highest
    for k in range(K):
        disturbance = smooth.disturbance[k] - noise + goal.slopes[k]
        smooth.sinr[k] *= smooth.disturbance[k] / disturbance
        smooth.disturbance[k], smooth.weights[k], goal.users[k].decoder = disturbance, goal.slopes[k], k
    value = _log_soft_minimum(goal, 0, K, p)
    for k in range(K):  # from slopes in ln of the noise to those in ln SINR
        later = goal.users[k].later_share * smooth.sinr[k] + 1
        goal.slopes[k] *= later * smooth.disturbance[k] / smooth.weights[k]
    return value, highest


@kernel
def rescale(goal: Goal, steepness: float) -> float:
    """Multiply the slopes by a factor, and return it. The layout's first ``steepness`` sets it for good."""
    state = goal.state[0]
    if state.scale == 0:
        state.scale = 1 / max(steepness, 1e-100)
    for k in range(len(goal.slopes)):
        goal.slopes[k] *= state.scale
    return state.scale


@kernel
def _log_soft_minimum(goal: Goal, start: int, stop: int, p: int) -> float:
    """ln of the soft minimum of the values in ``slopes[start:stop]``, which it replaces by their weights."""
    values = goal.slopes[start:stop]
    least, total = soft_weights(values, p, NEGLIGIBLE_WEIGHT, values)
    for k in range(len(values)):
        values[k] /= total
    return math.log(least) - math.log(total) / p


@kernel
def _floor_penalty(goal: Goal, least: float, p: int) -> float:
    """A multiple of ln of the soft minimum of 1 and each SINR over the floor. It adds its slopes."""
    least = min(least, goal.threshold)
    total = power(least / goal.threshold, p, NEGLIGIBLE_WEIGHT)
    for k in range(len(goal.users)):
        total += power(least / goal.sinr[k], p, NEGLIGIBLE_WEIGHT)
    for k in range(len(goal.users)):
        goal.slopes[k] += _PENALTY * power(least / goal.sinr[k], p, NEGLIGIBLE_WEIGHT) / total
    return _PENALTY * (math.log(least / goal.threshold) - math.log(total) / p)
