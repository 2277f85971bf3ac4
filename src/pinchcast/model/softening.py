"""The objectives with their kinks rounded off, so that a search has a slope to follow. Higher is better.

- A built-in objective gets a soft minimum in place of each minimum.
- A plug-in is averaged over small changes of the rates, which rounds off any kink.
- Each constraint is a margin, and a smooth penalty sets in just above zero. The penalty grows steeper and
  narrower with the sharpness, so a search ends on the feasible side of the edge, and very close to it.

Values and margins are measured by how much they change when an SINR grows by the factor e. So one penalty
suits them all, whatever their own units are.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from pinchcast.model.objective import (
    OF_EACH_DESIGN,
    LeastPower,
    MaxMin,
    Objective,
    Outcome,
    PerGroup,
    WeightedSum,
)
from pinchcast.model.rate import least, sinr_for
from pinchcast.model.system import watts

_PENALTY, _STEEPER_FROM = 10.0, 8  # for a margin of −1; beyond this sharpness it grows in proportion
_PENALTY_SHARPER = 4  # than the minima, so that little is wasted inside the feasible set
_SAMPLES, _WIDEST_CHANGE = 8, 1.8  # of a plug-in's rates; the change is in ln SINR, times the sharpness
_PROBING_CHANGE = 0.1  # the widest change, in ln SINR, by which a plug-in's units are measured
_TINY, _WORST_MARGIN = 1e-300, -1e9


@dataclass(frozen=True)
class Softened:
    """An objective with the units of its value and of its own margins."""

    objective: Objective
    value_unit: float = 1.0
    margin_units: np.ndarray | float = 1.0

    @staticmethod
    def around(objective: Objective, outcome: Outcome) -> "Softened":
        """Measure a plug-in's units at the outcome of one design."""
        if objective.form:
            return Softened(objective)
        probes = _shaken(outcome, _PROBING_CHANGE, ("power", "illumination", "user_powers"))
        answers = np.column_stack(
            [each.reshape(_SAMPLES, -1) for each in objective.merits_and_margins(probes)]
        )
        with np.errstate(invalid="ignore"):
            units = np.ptp(answers, axis=0) / (2 * _PROBING_CHANGE)
        units = np.where((units > _TINY) & (units < np.inf), units, 1.0)
        return Softened(objective, units[0], units[1:])

    def merits(self, outcome: Outcome, sharpness: float) -> np.ndarray:
        """One number for each design of an outcome that was softened with the same ``sharpness``."""
        merits, margins = self._merits_and_margins(outcome, sharpness)
        if (level := outcome.system.illumination_dbm) is not None:
            margins = [*margins, np.log(outcome.illumination / watts(level) + _TINY)]
        if not margins:
            return merits
        p, slope = _PENALTY_SHARPER * sharpness, _PENALTY * max(1, sharpness / _STEEPER_FROM)
        all_margins = np.maximum(np.concatenate(margins, axis=-1), _WORST_MARGIN)
        return merits - slope / p * np.logaddexp.reduce(-p * all_margins, axis=-1, initial=0)

    def _merits_and_margins(self, outcome: Outcome, sharpness: float) -> tuple[np.ndarray, list[np.ndarray]]:
        match self.objective.form:
            case MaxMin():
                return np.log(sinr_for(least(outcome.rates, sharpness))), []
            case LeastPower(target):
                return -np.log(outcome.power), [_above(outcome, target)]
            case WeightedSum(weights, floor, secret):
                weight = np.broadcast_to(weights or 1.0, outcome.system.G)
                total = outcome.group_rates @ (weight / weight.sum())
                if secret:
                    total = total - np.logaddexp.reduce(sharpness * outcome.leak_rates, axis=-1) / sharpness
                return total, [_above(outcome, floor)] if floor else []
        merits, margins = self.objective.merits_and_margins(
            _shaken(outcome, _WIDEST_CHANGE / max(2, sharpness))
        )
        scaled = [margins.mean(axis=0) / self.margin_units] if margins.size else []
        return merits.mean(axis=0) / self.value_unit, scaled


def _above(outcome: Outcome, floor: PerGroup) -> np.ndarray:
    """How far each user is above its group's floor, in ln SINR. Users without a floor are left out."""
    floors = np.broadcast_to(floor, outcome.system.G)[outcome.groups]
    return np.log(sinr_for(outcome.rates[..., floors > 0]) / sinr_for(floors[floors > 0]) + _TINY)


def _shaken(outcome: Outcome, widest: float, powers: tuple[str, ...] = ()) -> Outcome:
    """The outcome with a new first axis, along which each rate and the named ``powers`` change a little."""
    batch, fields, used = outcome.power.ndim, {}, 0
    for name in OF_EACH_DESIGN:
        values = getattr(outcome, name)
        shape = (_SAMPLES, *(1,) * batch, *values.shape[batch:])
        count = math.prod(values.shape[batch:])
        changes, used = widest * _changes(used, count).reshape(shape), used + count
        if name.endswith("rates"):
            fields[name] = values - np.expm1(-values) * changes
        else:
            fields[name] = values * np.exp(changes * (name in powers))
    return dataclasses.replace(outcome, **fields)


@functools.cache
def _changes(first: int, count: int) -> np.ndarray:
    """Fixed numbers (samples, count). Each column is evenly spread from −1 to 1, in an order of its own."""
    steps = np.tile(np.linspace(-1, 1, _SAMPLES)[:, None], count)
    return np.random.default_rng(first).permuted(steps, axis=0)
