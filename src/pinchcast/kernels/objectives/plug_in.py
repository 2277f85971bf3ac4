"""A plug-in objective: a Python function of the rates and the power, which may have kinks and flat parts.

- Randomised smoothing: it is averaged over a fixed set of perturbations of ln SINR, of a size near 1/p. That
  does for any kink what the soft minimum does for a minimum.
- Its gradient is found by finite differences. All trials go to Python in one call, since a call costs far
  more than a trial.
- The power is chosen by a line search, between the gradient steps on the beams.
"""

import math

from pinchcast.kernels.objectives.access import set_sinrs
from pinchcast.kernels.objectives.built_in import rescale
from pinchcast.kernels.objectives.goal import Goal, infeasible_merit, set_group_minima
from pinchcast.kernels.smooth_cost import SmoothCost
from pinchcast.kernels.support.callback import call_back
from pinchcast.kernels.support.jit import kernel

# These values were found by trial.
WIDEST_PERTURBATION = 1.8  # over p; a wider one is smoother but less exact. Below 2, rates stay positive
POWER_TRIALS = 40  # of the line search; more of them reach further, and each costs one evaluation
_LEAST_POWER_STEP, _POWER_STEP_GROWTH = 1e-4, 1.8  # in ln of the power; a faster growth makes it coarser
# A finite difference steps by this fraction of (rate + small rate). A smaller step has more rounding error.
_DIFFERENCE, _SMALL_RATE = 1e-6, 1e-3
_LN2 = math.log(2)


@kernel
def smoothed(goal: Goal, least: float, p: int) -> float:
    """The smoothed value, with its gradient and the merit; NaN where it is infeasible or flat."""
    (samples, inputs), K, G, p = goal.perturbations.shape, len(goal.users), len(goal.groups), max(p, 2)
    state, trials, values, stride = goal.state[0], goal.trials, goal.values, inputs + 1
    set_group_minima(goal, p)
    _set_trial(goal, 0, state.back_off)
    for i in range(inputs):
        sinr = _input(goal, i)
        rate, width = math.log1p(sinr) / _LN2, sinr / ((1 + sinr) * _LN2 * p)
        for sample in range(samples):
            row = trials[i, 1 + sample * stride : 1 + (sample + 1) * stride]
            for j in range(stride):
                row[j] = rate + width * goal.perturbations[sample, i]
            row[1 + i] += _DIFFERENCE * (rate + _SMALL_RATE)
    for trial in range(1 + samples * stride):
        trials[inputs, trial] = 1 / state.back_off
    call_back(goal.callback, 1 + samples * stride)
    state.merit = values[0] if values[0] > -math.inf else infeasible_merit(least)
    value = gradient_sum = 0.0
    for sample in range(samples):
        value += values[1 + sample * stride] / samples
    for i in range(inputs):
        sinr, derivative = _input(goal, i), 0.0
        for sample in range(samples):
            change = values[2 + sample * stride + i] - values[1 + sample * stride]
            derivative += change * (1 + goal.perturbations[sample, i] / ((1 + sinr) * p))
        derivative *= sinr / ((1 + sinr) * samples * _DIFFERENCE * (math.log1p(sinr) + _SMALL_RATE * _LN2))
        gradient_sum += abs(derivative)
        if K <= i < K + G:
            goal.groups[i - K].derivative = derivative
        else:
            goal.gradient[i if i < K else i - G] = derivative
    for k in range(K):
        goal.gradient[k] += goal.groups[goal.users[k].group].derivative * goal.users[k].weight
    return value * rescale(goal, gradient_sum) if 0 < gradient_sum < math.inf else math.nan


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
        set_group_minima(goal, 1)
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
