"""The objectives with their kinks rounded off, so that a search has a slope to follow. Higher is better.

A built-in objective gets a soft minimum in place of each minimum, and a steep penalty in place of each
constraint. A plug-in is averaged over small changes of the rates, which rounds off any kink.
"""

import dataclasses

import numpy as np

from pinchcast.model.objective import LeastPower, MaxMin, Objective, Outcome, WeightedSum
from pinchcast.model.rate import least, sinr_for

_PENALTY = 10.0  # for each ln SINR below a floor; it is steeper than any gain from breaking the floor
_PENALTY_SHARPER = 4  # than the other minima, so that little is wasted above the floor
_SAMPLES, _WIDEST_CHANGE = 8, 1.8  # of a plug-in's rates; the change is in ln SINR, times the sharpness


def soft_merits(objective: Objective, outcome: Outcome, sharpness: float) -> np.ndarray:
    """One number for each design of an outcome that was softened with the same ``sharpness``."""
    match objective.form:
        case MaxMin():
            return np.log(sinr_for(least(outcome.rates, sharpness)))
        case LeastPower(target):
            return _penalty(outcome, target, sharpness) - np.log(outcome.power)
        case WeightedSum(weights, floor, secret):
            weight = np.broadcast_to(weights or 1.0, outcome.system.G)
            total = outcome.group_rates @ (weight / weight.sum())
            if secret:
                total = total - np.logaddexp.reduce(sharpness * outcome.leak_rates, axis=-1) / sharpness
            return total + _penalty(outcome, floor, sharpness) if floor else total
    return objective.merits(_shaken(outcome, sharpness)).mean(axis=0)


def _penalty(outcome: Outcome, floor: float, sharpness: float) -> np.ndarray:
    """About 0 if every rate is above the floor, and steeply negative otherwise."""
    with_floor = np.insert(outcome.rates, 0, floor, axis=-1)
    return _PENALTY * np.log(sinr_for(least(with_floor, _PENALTY_SHARPER * sharpness)) / sinr_for(floor))


def _shaken(outcome: Outcome, sharpness: float) -> Outcome:
    """The outcome with a new first axis, along which each rate is changed a little. The changes are fixed."""
    rng, steps = np.random.default_rng(0), np.linspace(-1, 1, _SAMPLES) * _WIDEST_CHANGE / max(2, sharpness)

    def shaken(rates: np.ndarray) -> np.ndarray:
        changes = rng.permuted(np.tile(steps[:, None], rates.shape[-1]), axis=0)
        return rates - np.expm1(-rates) * np.expand_dims(changes, tuple(range(1, rates.ndim)))

    return dataclasses.replace(
        outcome,
        rates=shaken(outcome.rates),
        group_rates=shaken(outcome.group_rates),
        leak_rates=shaken(outcome.leak_rates),
        power=np.broadcast_to(outcome.power, (_SAMPLES, *outcome.power.shape)),
    )
