"""An objective: what it is given, the forms that the kernels know, and the checks on its result."""

import copy
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.errors import PinchcastError
from pinchcast.model.rate import sinr_for
from pinchcast.model.system import System

RATE_UNIT = "bit/s/Hz"
RATE_TOLERANCE = 1e-9  # bit/s/Hz; the rounding that a floor or a target rate forgives
_ROUNDING = 1e-5  # of a value, relative to the largest; it allows for single precision
OF_EACH_DESIGN = ("rates", "group_rates", "leak_rates", "power")  # the fields of an Outcome with leading axes


@dataclass(frozen=True)
class Outcome:
    """What your own objective is given: a batch of trial designs for one layout. Rates are in bit/s/Hz.

    The function returns one value for each design, of shape (...). Higher is better, unless
    ``with_traits(lower_is_better=True)`` says otherwise. An infinitely bad value marks an infeasible design.

    Attributes:
        rates: (..., K) each user's rate.
        group_rates: (..., G) the least rate in each group. A search may soften this minimum.
        leak_rates: (..., E) the rate at which each eavesdropper hears the message.
        power: (...) the transmit power in watts; in the uplink, that of all users together.
        system: The ``System``.
        users: (K, 2) x and y of each user in metres.
        groups: (K,) each user's group, from 0.

    Example:
        >>> import pinchcast
        >>> def efficiency(outcome):
        ...     return outcome.group_rates.sum(axis=-1) / (outcome.power + 0.01)
        >>> system = pinchcast.System(M=1, N=2, L=50, Pt_dbm=30)
        >>> plan = pinchcast.solve(system, [(4.0, 1.0)], "ao", objective=efficiency)
        >>> bool(abs(plan.beamformer[0]) ** 2 < 0.01 * system.power)
        True
    """

    rates: np.ndarray
    group_rates: np.ndarray
    leak_rates: np.ndarray
    power: np.ndarray
    system: System
    users: np.ndarray
    groups: np.ndarray


@dataclass(frozen=True)
class MaxMin:
    """The form of an objective that is the least rate."""

    def at_rate(self, system: System, least_rate: np.ndarray) -> np.ndarray:
        """The value of a design that has this least rate at the full power."""
        return least_rate


@dataclass(frozen=True)
class LeastPower:
    """The form of an objective that is the least power at which every user has ``rate``."""

    rate: float

    def at_rate(self, system: System, least_rate: np.ndarray) -> np.ndarray:
        """The power in dBm that a design needs, if it has this least rate at Pt and no interference."""
        with np.errstate(all="ignore"):
            return system.Pt_dbm + 10 * np.log10(sinr_for(self.rate) / sinr_for(least_rate))


@dataclass(frozen=True)
class WeightedSum:
    """The form of a weighted sum of the groups' rates; if ``secret``, less the highest leak rate."""

    weights: tuple[float, ...] | None = None
    floor: float = 0.0
    secret: bool = False

    def at_rate(self, system: System, least_rate: np.ndarray) -> np.ndarray:
        """The most that one group with this rate is worth; NaN for several, whose other rates are open."""
        return least_rate * (np.nan if system.G > 1 else self.weights[0] if self.weights else 1.0)


Form = MaxMin | LeastPower | WeightedSum


@dataclass(frozen=True)
class Objective:
    """An objective function with its options, and what it says about itself. The default is max-min."""

    name: str = "min_rate"
    function: Callable[[Outcome], ArrayLike] = lambda outcome: outcome.rates.min(axis=-1)
    form: Form | None = MaxMin()  # None for a function that the kernels can only call
    label: str = "Multicast rate"
    unit: str = RATE_UNIT
    lower_is_better: bool = False

    @property
    def sign(self) -> float:
        """Values times this are higher where they are better."""
        return -1.0 if self.lower_is_better else 1.0

    @property
    def column(self) -> str:
        """What tables call its value."""
        return "rate" if self.form == MaxMin() else "value"

    @property
    def in_unit(self) -> str:
        """The words " in dBm" for a sentence; none if it has no unit."""
        return f" in {self.unit}" if self.unit else ""

    def merits(self, outcome: Outcome) -> np.ndarray:
        """The checked values times ``sign``; −∞ where a design is infeasible.

        The outcome may also hold one design for each of several layouts, on the first axis of every field.
        """
        if outcome.users.ndim == 3 and self.form is None:
            return np.array([self.merits(_of_layout(outcome, r))[0] for r in range(len(outcome.users))])
        with np.errstate(all="ignore"):
            answer = self.function(outcome)
        values = np.asarray(answer)
        if values.dtype.kind not in "biuf":
            fault = f"{getattr(answer, 'dtype', type(answer).__name__)}, not an array of real numbers"
        elif values.shape != outcome.power.shape:
            fault = (
                f"the shape {values.shape}, not {outcome.power.shape}. It is given a batch of designs, and "
                "must return one value for each: reduce over the users with axis=-1"
            )
        elif not (merits := self.sign * values.astype(float)).max(initial=0) < np.inf:
            rates = outcome.rates[np.unravel_index((~(merits < np.inf)).argmax(), merits.shape)]
            fault = (
                f"NaN or an infinitely good value for the rates {rates}. For an infeasible design, return "
                f"{-self.sign * np.inf}"
            )
        else:
            return merits
        raise PinchcastError(f"objective={self.name} returned {fault}.")

    def check_repeatable(self, outcome: Outcome) -> None:
        """Check on a batch of designs that each has the same value in every call, whatever the others are.

        The search and the scorer call the function with different batches, and must see the same objective.
        """
        first = self.merits(copy.deepcopy(outcome))  # the function may write to its input
        allowed = _ROUNDING * np.abs(first[np.isfinite(first)]).max(initial=0)
        for which, cause in (
            (slice(None), "the same designs got two values. Draw no random numbers, and keep no state"),
            (
                slice(None, None, -3),
                "a design's value changed with the other designs in the batch. Reduce only over the last "
                "axis, and draw no random numbers",
            ),
        ):
            some = {key: getattr(outcome, key)[which].copy() for key in OF_EACH_DESIGN}
            if not np.allclose(self.merits(dataclasses.replace(outcome, **some)), first[which], 0, allowed):
                raise PinchcastError(f"objective={self.name} is not repeatable: {cause}.")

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


def _of_layout(outcome: Outcome, r: int) -> Outcome:
    designs = {key: getattr(outcome, key)[r : r + 1] for key in OF_EACH_DESIGN}
    return dataclasses.replace(outcome, **designs, users=outcome.users[r], groups=outcome.groups[r])
