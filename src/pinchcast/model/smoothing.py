"""Smooth approximations of the objectives, so that a search has a gradient to follow. Higher is better.

- A built-in objective gets a soft minimum with the exponent p in place of each minimum (``rate.least``).
- A plug-in gets randomised smoothing: it is averaged over small changes of the rates, of a size near 1/p.
- Constraints with the slacks mᵢ get the penalty −(c/q)·ln(1 + Σᵢ exp(−q·mᵢ)), which sets in just above m = 0.
  Both c and q grow with p, so a search ends on the feasible side of the edge, and very close to it.
  That penalises only the worst violation. An objective that reads the design may have a constraint for each
  antenna, and a move mends only one of them. So it gets the sum −(c/q)·Σᵢ ln(1 + exp(−q·mᵢ)).
- On draws of the channel, the mean or a smooth quantile over the draws takes the place of one value. The
  draws smooth a plug-in, so it needs no randomised smoothing.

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
_WORST_DRAW = -12.0  # in ln SINR; a lower limit would let one blocked draw outweigh all others


@dataclass(frozen=True)
class SmoothObjective:
    """An objective with the units of its value and of its own margins."""

    objective: Objective
    value_unit: float = 1.0
    margin_units: np.ndarray | float = 1.0
    worst: float = _WORST_DRAW  # what a draw counts as if the objective is infinitely bad there
    perturbs: bool = True  # whether a plug-in gets randomised smoothing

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
        worst = np.nan_to_num(merits.max() / units[0], neginf=0.0) + _WORST_DRAW
        return SmoothObjective(objective, units[0], units[1:], worst)

    def merits_and_penalties(self, outcome: Outcome, p: float) -> tuple[np.ndarray, np.ndarray | float]:
        """Both for each design of an outcome whose soft minima have the same exponent p."""
        merits, margins = self.merits_and_margins(outcome, p)
        return merits, self._penalties(margins, p)

    def over_draws(
        self, outcome: Outcome, p: float, limit: float | None
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """The same for an outcome whose last leading axis counts draws. ``limit`` is the outage limit."""
        merits, margins = self.merits_and_margins(outcome, p)
        form, margins = self.objective.form, np.maximum(margins, _WORST_DRAW)
        if form is None:
            merits = np.fmax(merits, self.worst)
        if limit:
            scores = np.sort(merits - self._penalties(margins, p))
            return scores @ _quantile_weights(scores.shape[-1], limit), 0.0
        if isinstance(form, LeastPower):  # the power adapts to each draw, so only the mean margin binds it
            least = -np.logaddexp.reduce(-p * margins, axis=-1) / p
            return merits.mean(axis=-1), self._penalties(least.mean(axis=-1, keepdims=True), p)
        penalties = np.mean(self._penalties(margins, p), axis=-1) if margins.size else 0.0
        if isinstance(form, MaxMin):  # its merit is ln SINR, but the mean is that of the rate
            return np.log(np.expm1(np.logaddexp(0, merits).mean(axis=-1)) + _TINY), penalties
        return merits.mean(axis=-1), penalties

    def _penalties(self, margins: np.ndarray, p: float) -> np.ndarray | float:
        if not margins.size:
            return 0.0
        q, c = _PENALTY_SHARPER * p, _PENALTY * max(1, p / _STEEPER_FROM_P)
        if self.objective.reads_design:
            return c / q * np.logaddexp(0, -q * margins).sum(axis=-1)
        return c / q * np.logaddexp.reduce(-q * margins, axis=-1, initial=0)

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
                return np.log(sinr_for(least(rates, p) if rates.shape[-1] > 1 else rates[..., 0]) + _TINY), []
            case LeastPower(target):
                return -np.log(outcome.power), [_above(outcome, target)]
            case WeightedSum(weights, minimum_rate, secret):
                weight = np.broadcast_to(weights or 1.0, outcome.system.G)
                total = outcome.group_rates @ (weight / weight.sum())
                if secret:
                    total = total - np.logaddexp.reduce(p * outcome.leak_rates, axis=-1) / p
                return total, [_above(outcome, minimum_rate)] if minimum_rate else []
        if self.perturbs:
            answers = self.objective.merits_and_margins(_perturbed(outcome, _WIDEST_CHANGE / max(2, p)))
            merits, margins = (each.mean(axis=0) for each in answers)
        else:
            merits, margins = self.objective.merits_and_margins(outcome)
        return merits / self.value_unit, [margins / self.margin_units] if margins.size else []


@functools.lru_cache(maxsize=8)
def _quantile_weights(count: int, share: float) -> np.ndarray:
    """The weights of sorted samples in the smooth quantile of Harrell and Davis (Biometrika 69, 1982)."""
    from scipy.special import betainc

    return np.diff(betainc(share * (count + 1), (1 - share) * (count + 1), np.linspace(0, 1, count + 1)))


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
