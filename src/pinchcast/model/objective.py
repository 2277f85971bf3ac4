"""An objective: the forms that the kernels know, and the checks on its result.

The *merit* of a design is its objective, signed so that higher is better, and −∞ if the design is infeasible.
Every search maximises it. The *margins* of a design are the slacks of its constraints.
"""

from __future__ import annotations  # so that help() prints ArrayLike, and not its long definition

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.errors import PinchcastError, UsageError
from pinchcast.model.answers import checked_array
from pinchcast.model.outcome import Outcome
from pinchcast.model.rate import sinr_for
from pinchcast.model.system import System, watts

RATE_UNIT = "bit/s/Hz"
RATE_TOLERANCE = 1e-9  # bit/s/Hz; the rounding that a minimum rate or a target rate forgives
DARK = 1e-33  # W; a target that nothing reaches is reported at −300 dBm
_ONE_FOR_EACH_DESIGN = "It must return one value for each design of a batch: reduce the users with axis=-1."
PerGroup = float | tuple[float, ...]  # one rate for all groups, or one for each


@dataclass(frozen=True)
class Constrained:
    """What your own objective returns if it has constraints. A design is feasible if every margin is ≥ 0.

    The search follows the margins into the feasible set and along its edge. They may be in any unit.

    Attributes:
        value: (...) the objective of each design, also of an infeasible one.
        margins: (..., C) the slack of each of C constraints: by how much it is met. They are numbers such as
            ``rates - 6``, not comparisons such as ``rates >= 6``. C is at least 1.

    Example:
        >>> import pinchcast
        >>> def favour_the_first(outcome):
        ...     return pinchcast.Constrained(outcome.rates[..., 0], outcome.rates[..., 1:] - 2.0)
        >>> system, users = pinchcast.System(M=2, N=1, K=2, G=2), [(4.0, 1.0), (9.0, 0.0)]
        >>> plan = pinchcast.solve(system, users, "fixed", positions=[[4], [9]], objective=favour_the_first)
        >>> round(float(plan.user_rates[1]), 2)
        2.0
    """

    value: ArrayLike
    margins: ArrayLike


def check_per_group(key: str, values: object, system: System) -> None:
    """Refuse an option whose list does not have one value for each group."""
    if isinstance(values, list) and len(values) != system.G:
        raise UsageError(
            f"{key} lists {len(values)} values, but there are G={system.G} messages: give one for each."
        )


def per_group(rates: float | list[float]) -> PerGroup:
    """An option that is one rate or a list, as a form holds it. A list of equal rates is that rate."""
    if not isinstance(rates, list):
        return rates
    return rates[0] if len(set(rates)) == 1 else tuple(rates)


@dataclass(frozen=True)
class MaxMin:
    """The form of an objective that is the least rate."""

    def at_rate(self, system: System, least_rate: np.ndarray) -> np.ndarray:
        """The value of a design that has this least rate at the full power."""
        return least_rate


@dataclass(frozen=True)
class LeastPower:
    """The form of an objective that is the least power at which every user has ``rate``."""

    rate: PerGroup

    def at_rate(self, system: System, least_rate: np.ndarray) -> np.ndarray:
        """The power in dBm that a design needs, if it has this least rate at Pt and no interference."""
        with np.errstate(all="ignore"):
            return system.Pt_dbm + 10 * np.log10(sinr_for(np.min(self.rate)) / sinr_for(least_rate))


@dataclass(frozen=True)
class WeightedSum:
    """The form of a weighted sum of the groups' rates; if ``secret``, less the best eavesdropper's rate."""

    weights: tuple[float, ...] | None = None
    floor: PerGroup = 0.0  # each group's minimum rate, a QoS constraint
    secret: bool = False

    def at_rate(self, system: System, least_rate: np.ndarray) -> np.ndarray:
        """The most that one group with this rate is worth; NaN for several, whose other rates are open."""
        return least_rate * (np.nan if system.G > 1 else self.weights[0] if self.weights else 1.0)


Form = MaxMin | LeastPower | WeightedSum


@dataclass(frozen=True)
class Objective:
    """An objective function with its options, and what it says about itself. The default is max-min."""

    name: str = "min_rate"
    function: Callable[[Outcome], ArrayLike | Constrained] = lambda outcome: outcome.rates.min(axis=-1)
    form: Form | None = MaxMin()  # None for a function that the kernels can only call
    label: str = "Multicast rate"
    unit: str = RATE_UNIT
    lower_is_better: bool = False
    constrained: bool = False  # by the illumination, or by margins that the function was seen to return
    reads_design: bool = False
    warm_start: tuple[tuple[float, ...], ...] | None = None  # positions (M, N) that it favours
    own_title: str = field(default="", compare=False)

    @property
    def title(self) -> str:
        """What tables and axes call it. Only the ``label`` decides which jobs can be compared."""
        return self.own_title or self.label

    def titled(self, link: str, has_weights: bool) -> Objective:
        """The same objective, with a title where its label does not describe the job."""
        if self.label == Objective.label and link == "uplink":
            return replace(self, own_title="Minimum rate")
        if self.label == "Sum rate" and has_weights:
            return replace(self, own_title="Weighted sum rate")
        return self

    @property
    def is_least_rate(self) -> bool:
        """Whether the value is simply the least rate, as in the paper."""
        return self.form == MaxMin() and not self.constrained

    @property
    def sign(self) -> float:
        """Values times this are higher where they are better."""
        return -1.0 if self.lower_is_better else 1.0

    @property
    def column(self) -> str:
        """What tables call its value."""
        return "rate" if self.is_least_rate else "value"

    @property
    def in_unit(self) -> str:
        """The words " in dBm" for a sentence; none if it has no unit."""
        return f" in {self.unit}" if self.unit else ""

    def merits(self, outcome: Outcome) -> np.ndarray:
        """The checked values times ``sign``; −∞ where a design is infeasible.

        The outcome may also hold one design for each of several layouts, on the first axis of every field.
        """
        if outcome.users.ndim == 3 and self.form is None:
            return np.array([self.merits(outcome.of_layout(r))[0] for r in range(len(outcome.users))])
        merits, margins = self.merits_and_margins(outcome)
        if not margins.size and outcome.system.illumination_dbm is None:
            return merits
        feasible = (margins >= 0).all(axis=-1)
        if (level := outcome.system.illumination_dbm) is not None:
            feasible &= (outcome.illumination >= watts(level)).all(axis=-1)
        return np.where(feasible, merits, -np.inf)

    def merits_and_margins(self, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
        """The function's checked answer for one layout: its values times ``sign``, and margins (..., C)."""
        answer, batch = self._answer(outcome), outcome.power.shape
        who, margins = f"objective={self.name}", np.zeros((*batch, 0))
        if isinstance(answer, Constrained):
            margins = checked_array(f"{who}, for its margins,", answer.margins)
            answer = answer.value
        values = checked_array(who, answer, batch, _ONE_FOR_EACH_DESIGN)
        if margins.ndim != values.ndim + 1 or margins.shape[:-1] != batch:
            fault = (
                f"margins of the shape {margins.shape} for designs of the shape {batch}. Margins need one "
                "more axis, for the constraints: use margin[..., None], or np.stack([...], axis=-1)"
            )
        elif not (merits := self.sign * values).max(initial=0) < np.inf:
            fault = (
                f"NaN or an infinitely good value for the rates {outcome.rates[~(merits < np.inf)][0]}. For "
                f"an infeasible design, return {-self.sign * np.inf}"
            )
        elif margins.size and (missing := np.isnan(margins).any(axis=-1)).any():
            fault = f"NaN among its margins for the rates {outcome.rates[missing][0]}"
        else:
            return merits, margins
        raise PinchcastError(f"{who} returned {fault}.")

    def _answer(self, outcome: Outcome) -> ArrayLike | Constrained:
        try:
            with np.errstate(all="ignore"):
                return self.function(outcome)
        except (AttributeError, TypeError) as error:
            if "NoneType" not in str(error) or not self.reads_design or outcome.positions is not None:
                raise
            raise PinchcastError(
                f"objective={self.name} failed for a fixed array ({error}), for which outcome.positions is "
                "None: read outcome.points, or set baseline=uniform or none."
            ) from error

    def slacks(self, outcome: Outcome) -> np.ndarray:
        """The margins (..., C) of all constraints: the objective's own, then any illumination in dB."""
        found, form = [self.merits_and_margins(outcome)[1]], self.form
        if minimum := form.rate if isinstance(form, LeastPower) else getattr(form, "floor", 0):
            found.append(outcome.group_rates - (np.array(minimum) - RATE_TOLERANCE))
        if (level := outcome.system.illumination_dbm) is not None:
            found.append(10 * np.log10(np.maximum(outcome.illumination, DARK) / watts(level)))
        return np.concatenate(found, axis=-1)

    def agree(self, first: np.ndarray, second: np.ndarray, trace: np.ndarray, tolerance: float) -> np.ndarray:
        """Whether values (..., 1) agree. For a plug-in's own unit, its ``trace`` (..., T) gives a scale."""
        largest = np.abs(trace).max(axis=-1, keepdims=True, where=np.isfinite(trace), initial=0)
        scale = 1 if self.form else np.maximum(np.abs(second), np.minimum(largest, 1))
        return np.abs(first - second) <= tolerance * scale

    def values(self, outcome: Outcome) -> np.ndarray:
        """The checked values, with NaN where a design is infeasible."""
        return self.from_merits(self.merits(outcome))

    def from_merits(self, merits: np.ndarray) -> np.ndarray:
        """Merits as values, with NaN in place of −∞."""
        return np.where(merits > -np.inf, self.sign * merits, np.nan)

    def to_merits(self, values: np.ndarray) -> np.ndarray:
        """The inverse of ``from_merits``."""
        return np.where(np.isnan(values), -np.inf, self.sign * values)
