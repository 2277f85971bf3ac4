"""A plug-in objective: a Python function of the rates and the power, which may have kinks and flat parts.

- Randomised smoothing: it is averaged over a fixed set of perturbations of ln SINR, of a size near 1/p. That
  does for any kink what the soft minimum does for a minimum.
- Its slopes are finite differences. All trials go to Python in one call, which costs little more than one.
- The power is chosen by a search along one line, between the gradient steps on the beams.
"""

import math

from pinchcast.kernels.objectives.access import set_sinrs
from pinchcast.kernels.objectives.built_in import rescale
from pinchcast.kernels.objectives.goal import Goal, infeasible_merit, soften_groups
from pinchcast.kernels.smooth_cost import SmoothCost
from pinchcast.kernels.support.callback import call_back
from pinchcast.kernels.support.jit import kernel

WIDEST_JITTER = 1.8  # over p; below 2, it keeps every rate positive
POWER_TRIALS = 40
_DIFFERENCE, _SMALL_RATE = 1e-6, 1e-3  # the step of a finite difference is this share of (rate + small rate)
_LEAST_POWER_STEP, _POWER_STEP_GROWTH = 1e-4, 1.8  # in ln of the power, to each side
_LN2 = math.log(2)


@kernel
def smoothed(goal: Goal, least: float, p: int) -> float:
    """The smoothed value, with its slopes and the merit; NaN where it is infeasible or has no slope."""
    (samples, inputs), K, G, p = goal.jitter.shape, len(goal.users), len(goal.groups), max(p, 2)
    state, trials, values, stride = goal.state[0], goal.trials, goal.values, inputs + 1
    soften_groups(goal, p)
    _set_trial(goal, 0, state.back_off)
    for i in range(inputs):
        sinr = _input(goal, i)
        rate, reach = math.log1p(sinr) / _LN2, sinr / ((1 + sinr) * _LN2 * p)
        for sample in range(samples):
            row = trials[i, 1 + sample * stride : 1 + (sample + 1) * stride]
            for j in range(stride):
                row[j] = rate + reach * goal.jitter[sample, i]
            row[1 + i] += _DIFFERENCE * (rate + _SMALL_RATE)
    for trial in range(1 + samples * stride):
        trials[inputs, trial] = 1 / state.back_off
    call_back(goal.callback, 1 + samples * stride)
    state.merit = values[0] if values[0] > -math.inf else infeasible_merit(least)
    value = steepness = 0.0
    for sample in range(samples):
        value += values[1 + sample * stride] / samples
    for i in range(inputs):
        sinr, slope = _input(goal, i), 0.0
        for sample in range(samples):
            change = values[2 + sample * stride + i] - values[1 + sample * stride]
            slope += change * (1 + goal.jitter[sample, i] / ((1 + sinr) * p))
        slope *= sinr / ((1 + sinr) * samples * _DIFFERENCE * (math.log1p(sinr) + _SMALL_RATE * _LN2))
        steepness += abs(slope)
        if K <= i < K + G:
            goal.groups[i - K].slope = slope
        else:
            goal.slopes[i if i < K else i - G] = slope
    for k in range(K):
        goal.slopes[k] += goal.groups[goal.users[k].group].slope * goal.users[k].weight
    return value * rescale(goal, steepness) if 0 < steepness < math.inf else math.nan


@kernel
def choose_power(smooth: SmoothCost, goal: Goal) -> None:
    """Try other powers for the present unit beamformer, and keep the best. Ties go to the highest power."""
    state, step = goal.state[0], _LEAST_POWER_STEP
    for trial in range(POWER_TRIALS):
        if trial < 2:
            back_off = state.least_back_off if trial == 0 else state.back_off
        else:
            back_off = max(state.least_back_off, state.back_off * math.exp(-step if trial % 2 else step))
            step *= _POWER_STEP_GROWTH if trial % 2 else 1.0
        set_sinrs(smooth, goal, back_off)
        soften_groups(goal, 1)
        _set_trial(goal, trial, back_off)
    call_back(goal.callback, POWER_TRIALS)
    best = 0
    for trial in range(POWER_TRIALS):
        best = trial if goal.values[trial] > goal.values[best] else best
    state.back_off = 1 / goal.trials[-1, best]


@kernel(inline=True)
def _input(goal: Goal, i: int) -> float:
    """The SINR behind row i of the trials."""
    K, G = len(goal.users), len(goal.groups)
    if K <= i < K + G:
        return goal.groups[i - K].soft
    return goal.sinr[i if i < K else i - G]


@kernel
def _set_trial(goal: Goal, trial: int, back_off: float) -> None:
    """Write the present design, with its true minima, as one trial."""
    K, G = len(goal.users), len(goal.groups)
    for i in range(len(goal.trials) - 1):
        sinr = goal.groups[i - K].least if K <= i < K + G else _input(goal, i)
        goal.trials[i, trial] = math.log1p(sinr) / _LN2
    goal.trials[-1, trial] = 1 / back_off
