"""Smooth approximations of the objectives, so that a search has a gradient to follow. Higher is better.

- A built-in objective gets a soft minimum with the exponent p in place of each minimum (``rate.least``).
- A plug-in gets randomised smoothing: it is averaged over small changes of the rates, of a size near 1/p.
- Constraints with the slacks mᵢ get the penalty −(c/q)·ln(1 + Σᵢ exp(−q·mᵢ)), which sets in just above m = 0.
  Both c and q grow with p, so a search ends on the feasible side of the edge, and very close to it.
  That penalises only the worst violation. An objective that reads the design may have a constraint for each
  antenna, and a move mends only one of them. So it gets the sum −(c/q)·Σᵢ ln(1 + exp(−q·mᵢ)).

Values and slacks are measured by how much they change when an SINR grows by the factor e. So one penalty
suits them all, whatever their own units are. One that depends only on the positions is measured per metre.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np

from pinchcast.model.objective import LeastPower, MaxMin, Objective, PerGroup, WeightedSum
from pinchcast.model.outcome import OF_EACH_DESIGN, POWERS, RATES, Outcome
from pinchcast.model.rate import least, sinr_for
from pinchcast.model.system import watts

# These were found by trial. A steeper penalty wastes less of the feasible set, but stalls a search sooner.
_PENALTY, _STEEPER_FROM_P = 10.0, 8  # c up to that p; beyond it, c grows in proportion to p
_PENALTY_SHARPER = 4  # q over p
_SAMPLES, _WIDEST_CHANGE = 8, 1.8  # of the randomised smoothing; the change is in ln SINR, times p
_PROBING_CHANGE = 0.1  # the widest change, in ln SINR, by which a plug-in's units are measured
_TINY, _WORST_MARGIN = 1e-300, -1e9


@dataclass(frozen=True)
class SmoothObjective:
    """An objective with the units of its value and of its own margins."""

    objective: Objective
    value_unit: float = 1.0
    margin_units: np.ndarray | float = 1.0

    @staticmethod
    def around(objective: Objective, outcome: Outcome) -> "SmoothObjective":
        """Measure a plug-in's units at the outcome of one design."""
        probes, units = _perturbed(outcome, _PROBING_CHANGE, POWERS), np.zeros(())
        for view in outcome.design.probes(_SAMPLES, _PROBING_CHANGE) if outcome.design else [None]:
            merits, margins = objective.merits_and_margins(dataclasses.replace(probes, design=view))
            answers = np.column_stack([merits.reshape(_SAMPLES, -1), margins.reshape(_SAMPLES, -1)])
            with np.errstate(invalid="ignore"):
                measured = np.ptp(answers, axis=0) / (2 * _PROBING_CHANGE)
            units = np.where((units == 0) & (measured > _TINY) & (measured < np.inf), measured, units)
            if units.all():
                break
        units = np.where(units == 0, 1.0, units)
        return SmoothObjective(objective, units[0], units[1:])

    def merits_and_penalties(self, outcome: Outcome, p: float) -> tuple[np.ndarray, np.ndarray | float]:
        """Both for each design of an outcome whose soft minima have the same exponent p."""
        merits, margins = self.merits_and_margins(outcome, p)
        if not margins.size:
            return merits, 0.0
        q, c = _PENALTY_SHARPER * p, _PENALTY * max(1, p / _STEEPER_FROM_P)
        if self.objective.reads_design:
            return merits, c / q * np.logaddexp(0, -q * margins).sum(axis=-1)
        return merits, c / q * np.logaddexp.reduce(-q * margins, axis=-1, initial=0)

    def merits_and_margins(self, outcome: Outcome, p: float) -> tuple[np.ndarray, np.ndarray]:
        """The smooth objective (...) without its penalty, and the slacks (..., C) of all constraints."""
        merits, margins = self._merits_and_margins(outcome, p)
        if (level := outcome.system.illumination_dbm) is not None:
            margins = [*margins, np.log(outcome.illumination / watts(level) + _TINY)]
        return merits, np.maximum(np.concatenate(margins, axis=-1), _WORST_MARGIN) if margins else np.zeros(0)

    def _merits_and_margins(self, outcome: Outcome, p: float) -> tuple[np.ndarray, list[np.ndarray]]:
        match self.objective.form:
            case MaxMin():
                rates = outcome.group_rates  # the soft minimum of soft minima is that of all users
                return np.log(sinr_for(least(rates, p) if rates.shape[-1] > 1 else rates[..., 0])), []
            case LeastPower(target):
                return -np.log(outcome.power), [_above(outcome, target)]
            case WeightedSum(weights, minimum_rate, secret):
                weight = np.broadcast_to(weights or 1.0, outcome.system.G)
                total = outcome.group_rates @ (weight / weight.sum())
                if secret:
                    total = total - np.logaddexp.reduce(p * outcome.leak_rates, axis=-1) / p
                return total, [_above(outcome, minimum_rate)] if minimum_rate else []
        merits, margins = self.objective.merits_and_margins(_perturbed(outcome, _WIDEST_CHANGE / max(2, p)))
        scaled = [margins.mean(axis=0) / self.margin_units] if margins.size else []
        return merits.mean(axis=0) / self.value_unit, scaled


def _above(outcome: Outcome, minimum_rate: PerGroup) -> np.ndarray:
    """How far each user is above its group's minimum rate, in ln SINR. Users without one are left out."""
    minima = np.broadcast_to(minimum_rate, outcome.system.G)[outcome.groups]
    return np.log(sinr_for(outcome.rates[..., minima > 0]) / sinr_for(minima[minima > 0]) + _TINY)


def _perturbed(outcome: Outcome, widest: float, powers: tuple[str, ...] = ()) -> Outcome:
    """The outcome with a new first axis, along which each rate and the named ``powers`` change a little."""
    batch, fields, used = outcome.power.ndim, {}, 0
    for name in OF_EACH_DESIGN:
        values = getattr(outcome, name)
        shape = (_SAMPLES, *(1,) * batch, *values.shape[batch:])
        count = math.prod(values.shape[batch:])
        changes, used = widest * _changes(used, count).reshape(shape), used + count
        if name in RATES:
            fields[name] = values - np.expm1(-values) * changes
        else:
            fields[name] = values * np.exp(changes * (name in powers))
    return dataclasses.replace(outcome, **fields)


@functools.cache
def _changes(first: int, count: int) -> np.ndarray:
    """Fixed numbers (samples, count). Each column is evenly spread from −1 to 1, in an order of its own."""
    steps = np.tile(np.linspace(-1, 1, _SAMPLES)[:, None], count)
    return np.random.default_rng(first).permuted(steps, axis=0)
