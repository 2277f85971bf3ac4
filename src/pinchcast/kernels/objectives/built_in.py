"""Smooth approximations of the built-in objectives, which gradient methods can maximise.

Each function returns the smooth value, in natural logarithms, and sets its gradient with respect to ln SINR.
Every minimum is a soft minimum with exponent p.
"""

import math

from pinchcast.kernels.objectives.goal import NEGLIGIBLE_WEIGHT, Goal, infeasible_merit, set_group_minima
from pinchcast.kernels.smooth_cost import SmoothCost
from pinchcast.kernels.soft_minimum import power, soft_weights
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import copy

# The penalty on a rate below the minimum rate (the QoS constraint): its weight, and its exponent over p. Both
# were found by trial. The weight exceeds any gain from breaking the constraint, so the optimum is just
# feasible. A higher exponent wastes less rate there, but makes the cost harder to minimise.
_PENALTY, _PENALTY_P_FACTOR = 30.0, 4


@kernel
def max_min(goal: Goal, p: int) -> float:
    """ln of the least SINR."""
    K = len(goal.users)
    goal.gradient[K:] = 0
    copy(goal.sinr[:K], goal.gradient)
    return _log_soft_minimum(goal, 0, K, p)


@kernel
def weighted_sum(goal: Goal, least: float, p: int) -> float:
    """The weighted sum of the groups' rates, less the highest rate of an eavesdropper. It sets the merit."""
    state, K, value, merit, gradient_sum = goal.state[0], len(goal.users), 0.0, 0.0, 0.0
    set_group_minima(goal, p)
    for group in goal.groups:
        value += group.weight * math.log1p(group.soft)
        merit += group.weight * math.log1p(group.least)
        group.derivative = group.weight * group.soft / (1 + group.soft)
        gradient_sum += group.derivative
    for k in range(K):
        goal.gradient[k] = goal.groups[goal.users[k].group].derivative * goal.users[k].weight
    if len(goal.sinr) > K:
        eavesdropped = 0.0
        for e in range(K, len(goal.sinr)):
            goal.gradient[e], eavesdropped = 1 / (1 + goal.sinr[e]), max(eavesdropped, goal.sinr[e])
        value += _log_soft_minimum(goal, K, len(goal.sinr), p)
        merit -= math.log1p(eavesdropped)
        for e in range(K, len(goal.sinr)):
            goal.gradient[e] *= -goal.sinr[e] / (1 + goal.sinr[e])
    state.merit = merit / math.log(2) if least >= goal.threshold else infeasible_merit(least)
    value *= rescale(goal, gradient_sum)
    if goal.threshold > 0:
        value += _minimum_rate_penalty(goal, least, _PENALTY_P_FACTOR * p)
    return value


@kernel
def least_power(smooth: SmoothCost, goal: Goal, noise: float, p: int) -> tuple[float, float]:
    """The highest noise at which every user has the target SINR: its smooth logarithm, and itself.

    The power that is needed is inversely proportional to that noise. If it is below the present ``noise``,
    the first result is NaN and no gradient is set. Otherwise each user is left at its own highest noise.
    """
    K, highest = len(goal.users), math.inf
    for k in range(K):
        user, received = goal.users[k], smooth.sinr[k] * smooth.disturbance[k]
        tolerated = received * (user.own_fraction / goal.threshold - user.later_fraction)
        goal.gradient[k] = tolerated - (smooth.disturbance[k] - noise)
        highest = min(highest, goal.gradient[k])
    if not highest > noise:
        return math.nan, highest
    for k in range(K):
        disturbance = smooth.disturbance[k] - noise + goal.gradient[k]
        smooth.sinr[k] *= smooth.disturbance[k] / disturbance
        smooth.disturbance[k], smooth.weights[k], goal.users[k].decoder = disturbance, goal.gradient[k], k
    value = _log_soft_minimum(goal, 0, K, p)
    for k in range(K):  # from the gradient in ln of the noise to that in ln SINR
        later = goal.users[k].later_fraction * smooth.sinr[k] + 1
        goal.gradient[k] *= later * smooth.disturbance[k] / smooth.weights[k]
    return value, highest


@kernel
def rescale(goal: Goal, gradient_sum: float) -> float:
    """Scale the gradient, and return the factor. The layout's first ``gradient_sum`` fixes that factor."""
    state = goal.state[0]
    if state.scale == 0:
        state.scale = 1 / max(gradient_sum, 1e-100)
    for k in range(len(goal.gradient)):
        goal.gradient[k] *= state.scale
    return state.scale


@kernel
def _log_soft_minimum(goal: Goal, start: int, stop: int, p: int) -> float:
    """ln of the soft minimum of the values in ``gradient[start:stop]``, which become their weights."""
    values = goal.gradient[start:stop]
    least, total = soft_weights(values, p, NEGLIGIBLE_WEIGHT, values)
    for k in range(len(values)):
        values[k] /= total
    return math.log(least) - math.log(total) / p


@kernel
def _minimum_rate_penalty(goal: Goal, least: float, p: int) -> float:
    """A multiple of ln of the soft minimum of 1 and each SINR over the threshold. It adds its gradient."""
    least = min(least, goal.threshold)
    total = power(least / goal.threshold, p, NEGLIGIBLE_WEIGHT)
    for k in range(len(goal.users)):
        total += power(least / goal.sinr[k], p, NEGLIGIBLE_WEIGHT)
    for k in range(len(goal.users)):
        goal.gradient[k] += _PENALTY * power(least / goal.sinr[k], p, NEGLIGIBLE_WEIGHT) / total
    return _PENALTY * (math.log(least / goal.threshold) - math.log(total) / p)
