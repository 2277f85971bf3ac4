"""The variables that a user's objective or access scheme declares, such as time fractions.

A design holds them in one vector, in the order of ``system.declared``. Users get them by name.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.domains import Domain
from pinchcast.model.system import System
from pinchcast.model.variables.variable import Variable
from pinchcast.settings import finite_array


class Declared(Variable):
    """The product of the variables' domains (``model/domains.py``)."""

    name, csv_stem, axes = "declared", "variables", "declared_size"
    requires = "an objective or an access scheme that declares variables"

    def applies(self, system: System) -> bool:
        return bool(system.declared)

    def value_fault(self, system: System, values: np.ndarray, limited: bool) -> str | None:
        for name, domain, own in _parts(system):
            if fault := domain.fault(values[..., own]):
                return f"the values of the variable {name} {fault}"
        return None

    def default(self, system: System, positions: np.ndarray, channel: np.ndarray) -> np.ndarray:
        return np.tile(middle(system), (*channel.shape[:-2], 1))

    def bounds(self, system: System, values: np.ndarray, limited: bool) -> np.ndarray:
        return np.vstack([domain.bounds(values[own]) for _, domain, own in _parts(system)])

    def step(self, system: System, values: np.ndarray, steps: np.ndarray, limited: bool) -> np.ndarray:
        return np.hstack([domain.step(values[own], steps[:, own]) for _, domain, own in _parts(system)])

    def random(self, system: System, rng: np.random.Generator) -> np.ndarray:
        return sampled(system, rng, 1)[0]


def middle(system: System) -> np.ndarray:
    """The default values of one design."""
    return np.concatenate([domain.default() for _, domain in system.declared])


def sampled(system: System, rng: np.random.Generator, count: int) -> np.ndarray:
    """Uniformly random values for so many designs."""
    return np.hstack([domain.sample(rng, count) for _, domain in system.declared])


def by_name(system: System, values: np.ndarray | None) -> dict[str, np.ndarray]:
    """A copy (..., size) of each variable."""
    return {} if values is None else {name: values[..., own].copy() for name, _, own in _parts(system)}


def from_names(system: System, variables: Any) -> np.ndarray | None:
    """The inverse of ``by_name``, for what a user gives. Leading axes need only broadcast."""
    if variables is None or (isinstance(variables, Mapping) and not variables and not system.declared):
        return None
    names, parts = [name for name, _ in system.declared], []
    if not isinstance(variables, Mapping) or set(variables) != set(names):
        given = list(variables) if isinstance(variables, Mapping) else type(variables).__name__
        raise UsageError(
            f"variables has {given}: give a dict with the declared variables, which are {names}."
        )
    for name, domain in system.declared:
        parts.append(finite_array(f"The variable {name}", variables[name], float))
        if parts[-1].shape[-1:] != (domain.size,):
            raise UsageError(f"The variable {name} has shape {parts[-1].shape}: give (..., {domain.size}).")
    batch = np.broadcast_shapes(*(each.shape[:-1] for each in parts))
    return np.concatenate([np.broadcast_to(each, (*batch, each.shape[-1])) for each in parts], axis=-1)


def _parts(system: System) -> Iterator[tuple[str, Domain, slice]]:
    """Each variable's name, its domain, and its place in the vector."""
    end = 0
    for name, domain in system.declared:
        yield name, domain, slice(end, end := end + domain.size)
