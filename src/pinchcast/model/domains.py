"""The sets in which a plug-in's own variables lie. Each brings its own default, gradient step and sample.

Values have the shape (..., size), where the leading axes count the designs of a batch.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.settings import Range, convert

ROUNDING = 32 * 2.0**-23  # the relative error that a few operations in single precision can add up to
# A gradient step stays this fraction of a range below its upper end, so that a finite difference fits.
_ROOM_FOR_A_DIFFERENCE = 1e-6
Size = Annotated[int, Range(1, 1024)]


@dataclass(frozen=True)
class Fractions:
    """A variable of your own objective or access scheme: numbers that are at least 0 and add up to 1.

    A design that does not choose them has equal fractions.

    Attributes:
        size: How many numbers there are. It may be a function of the ``System``.

    Example:
        >>> import numpy, pinchcast
        >>> @pinchcast.with_traits(variables={"time": pinchcast.Fractions(lambda system: system.G)})
        ... def slots(reception):
        ...     time = reception.variables["time"][..., reception.groups]
        ...     return time * numpy.log2(1 + reception.own / numpy.maximum(time, 1e-12))
        >>> system, users = pinchcast.System(M=1, N=1, K=2, G=2), [(4.0, 1.0), (19.0, 0.0)]
        >>> plan = pinchcast.solve(system, users, "fixed", positions=[[4]], access=slots)
        >>> bool(plan.variables["time"][1] > 0.5)
        True
    """

    size: Any

    def sized(self, name: str, system: Any) -> "Fractions":
        return Fractions(convert(f"The size of {name}", _of(self.size, system), Size))

    def default(self) -> np.ndarray:
        return np.full(self.size, 1 / self.size)

    def fault(self, values: np.ndarray) -> str | None:
        is_valid = (values >= 0).all() and (np.abs(values.sum(axis=-1) - 1) <= ROUNDING).all()
        return None if is_valid else "must be at least 0, and add up to 1"

    def bounds(self, values: np.ndarray) -> np.ndarray:
        return np.column_stack([-values, np.full(self.size, np.inf)])

    def step(self, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        moved = (values + steps).clip(0)
        total = moved.sum(axis=-1, keepdims=True)
        return np.divide(moved, total, out=np.tile(values, (len(moved), 1)), where=total > 0)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.dirichlet(np.ones(self.size), count)


@dataclass(frozen=True)
class Bounded:
    """A variable of your own objective or access scheme: numbers from ``low`` to ``high``.

    A design that does not choose them has the middle of that range. Each of the three arguments may be a
    function of the ``System``.

    Attributes:
        size: How many numbers there are.
        low: The least value: one number, or a list with one for each.
        high: The greatest value, likewise.

    Example:
        >>> import pinchcast
        >>> @pinchcast.with_traits(variables={"duty": pinchcast.Bounded(1, 0.0, 1.0)})
        ... def rate_less_cost(outcome):
        ...     duty = outcome.variables["duty"][..., 0]
        ...     return duty * outcome.group_rates[..., 0] - 10 * duty**2
        >>> system, users = pinchcast.System(M=1, N=1), [(4.0, 1.0)]
        >>> plan = pinchcast.solve(system, users, "fixed", positions=[[4]], objective=rate_less_cost)
        >>> round(20 * float(plan.variables["duty"][0]) / plan.rate, 2)
        1.0
    """

    size: Any
    low: Any
    high: Any

    def sized(self, name: str, system: Any) -> "Bounded":
        size = convert(f"The size of {name}", _of(self.size, system), Size)
        kind = float | tuple[float, ...]
        ends = [convert(f"A limit of {name}", _of(each, system), kind) for each in (self.low, self.high)]
        if any(np.shape(each) not in ((), (size,)) for each in ends) or not np.less(*ends).all():
            raise UsageError(
                f"{name} has low={ends[0]} and high={ends[1]}: give one number or a list of {size} for each, "
                "with low below high."
            )
        return Bounded(size, *ends)

    def _at(self, fractions: np.ndarray) -> np.ndarray:
        return np.clip(self.low + fractions * np.subtract(self.high, self.low), self.low, self.high)

    def _fractions(self, values: np.ndarray) -> np.ndarray:
        return (values - self.low) / np.subtract(self.high, self.low)

    def default(self) -> np.ndarray:
        return self._at(np.full(self.size, 0.5))

    def fault(self, values: np.ndarray) -> str | None:
        is_valid = (np.abs(self._fractions(values) - 0.5) <= 0.5 + ROUNDING).all()
        return None if is_valid else f"must be from {self.low} to {self.high}"

    def bounds(self, values: np.ndarray) -> np.ndarray:
        fractions = self._fractions(values)
        return np.column_stack([-fractions.clip(0), (1 - _ROOM_FOR_A_DIFFERENCE - fractions).clip(0)])

    def step(self, values: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return self._at(self._fractions(values) + steps)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self._at(rng.random((count, self.size)))


Domain = Fractions | Bounded
Declarations = tuple[tuple[str, Domain], ...]  # each variable's name, and its domain with a known size


def declarations(system: Any, *declared: Mapping[str, Domain]) -> Declarations:
    """The checked variables of some plug-ins, with the sizes that they have in a ``System``."""
    found: dict[str, Domain] = {}
    for variables in declared:
        if not isinstance(variables, Mapping) or not all(isinstance(v, Domain) for v in variables.values()):
            raise UsageError(
                f"with_traits has variables={variables}: give a dict from each name to pinchcast.Fractions "
                "or pinchcast.Bounded, such as {'time': pinchcast.Fractions(2)}."
            )
        for name, domain in variables.items():
            if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII)):
                raise UsageError(
                    f"A variable is called {name!r}: use up to 63 letters, digits and _, with a letter first."
                )
            sized = domain.sized(f"the variable {name}", system)
            if found.setdefault(name, sized) != sized:
                raise UsageError(
                    f"The objective and the access scheme both declare the variable {name}, but differently: "
                    "rename one, or declare it once. Both can read it."
                )
    return tuple(found.items())


def _of(given: Callable[[Any], Any] | Any, system: Any) -> Any:
    return given(system) if callable(given) else given
