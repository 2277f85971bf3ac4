"""The cost of max-min fairness for gradient methods: a soft minimum of the SINRs, averaged over S samples.

A caller writes the received signals into a ``SmoothCost`` and calls ``cost``. The chain rule then takes it
from the gradient with respect to those signals to that of its own unknowns. The caller passes ‖W‖² as the
noise power, so the cost does not change with the scale of W, and the power limit needs no constraint.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.objectives.goal import MAX_MIN, NEGLIGIBLE_WEIGHT, SDMA, Goal
from pinchcast.kernels.paper.surrogate import TINY
from pinchcast.kernels.soft_minimum import soft_weights
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import abs2, times


class SmoothCost(NamedTuple):
    """The received signals, and the gradients of the cost. Row s·K + k is user k in channel sample s."""

    goal: Goal | None  # another objective or multiple access; see ``objectives/cost.py``
    log_odds: np.ndarray  # (G − 1,) the unknowns for NOMA's power fractions (``access.py``), or empty
    log_odds_gradient: np.ndarray
    groups: np.ndarray  # (K,) the beam that carries each receiver's stream
    signal: np.ndarray  # (S·K, G) what each user receives of each beam
    signal_gradient: np.ndarray  # (S·K, G) the cost changes by Re(conj(gradient)·change of the signal)
    interference_gradient: np.ndarray  # (S·K,) its derivative with respect to a user's interference power
    sinr: np.ndarray  # (K,) of the sample that was scored last
    disturbance: np.ndarray  # (K,) interference plus noise in that sample
    weights: np.ndarray  # (K,) of the soft minimum in that sample


def new_smooth_cost(
    groups: np.ndarray, samples: int, G: int, goal: Goal | None = None, odds_count: int = 0
) -> SmoothCost:
    """Allocate the state for users in ``groups`` (K,), so many samples of their channel, and G beams."""
    K = len(groups)
    if goal and (goal.form, goal.access, len(goal.users)) == (MAX_MIN, SDMA, K):
        goal = goal._replace(general=None)
    return SmoothCost(
        goal=goal,
        log_odds=np.zeros(odds_count),
        log_odds_gradient=np.zeros(odds_count),
        groups=groups.copy(),
        signal=np.zeros((samples * K, G), complex),
        signal_gradient=np.zeros((samples * K, G), complex),
        interference_gradient=np.zeros(samples * K),
        sinr=np.zeros(K),
        disturbance=np.zeros(K),
        weights=np.zeros(K),
    )


@kernel(inline=True)
def least_sinr(smooth: SmoothCost, first: int, noise: float) -> float:
    """Set ``sinr`` and ``disturbance`` for the sample from row ``first`` on; return the least SINR."""
    least = math.inf
    for k in range(len(smooth.groups)):
        disturbance, own = noise, smooth.groups[k]
        for g in range(smooth.signal.shape[1]):
            disturbance += abs2(smooth.signal[first + k, g]) if g != own else 0.0
        smooth.sinr[k] = abs2(smooth.signal[first + k, own]) / disturbance + TINY
        smooth.disturbance[k] = disturbance
        least = min(least, smooth.sinr[k])
    return least


@kernel
def cost(smooth: SmoothCost, noise: float, p: int) -> tuple[float, float]:
    """Set the gradients; return minus the mean of ln(1 + soft minimum), and its derivative in the noise.

    For one sample it is minus the logarithm of the soft minimum, which has the same optimum at any power.
    """
    K = len(smooth.groups)
    samples = len(smooth.signal) // K
    total = noise_gradient = 0.0
    for sample in range(samples):
        least_sinr(smooth, sample * K, noise)
        least, weight_sum = soft_weights(smooth.sinr, p, NEGLIGIBLE_WEIGHT, smooth.weights)
        level = least * weight_sum ** (-1 / p)
        total -= math.log(level) if samples == 1 else math.log1p(level) / samples
        unit = (1.0 if samples == 1 else level / ((1 + level) * samples)) / weight_sum
        noise_gradient = set_gradients(smooth, sample * K, unit, noise_gradient)
    return total, noise_gradient


@kernel(inline=True)
def set_gradients(smooth: SmoothCost, first: int, unit: float, noise_gradient: float) -> float:
    """Set the gradients of one sample, in which the cost falls by unit·weightₖ for each ln SINRₖ.

    Returns ``noise_gradient`` plus this sample's derivative in the noise.
    """
    for k in range(len(smooth.groups)):
        row = first + k
        smooth.interference_gradient[row] = gradient = unit * smooth.weights[k] / smooth.disturbance[k]
        noise_gradient += gradient
        for g in range(smooth.signal.shape[1]):
            factor = -2 * gradient / smooth.sinr[k] if g == smooth.groups[k] else 2 * gradient
            smooth.signal_gradient[row, g] = times(smooth.signal[row, g], factor)
    return noise_gradient
