"""Checks what a plug-in passes to a ``Problem`` or returns in a ``Design``, and turns it into a design."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.errors import UsageError
from pinchcast.model.feasibility import variables_fault
from pinchcast.model.system import System
from pinchcast.model.variables import VARIABLES, declared
from pinchcast.settings import Range, convert, finite_array, suggest


def placements(system: System, positions: ArrayLike) -> np.ndarray:
    """Checked positions of shape (..., M, N)."""
    x, M, N = finite_array("positions", positions, float), system.M, system.N
    if x.shape[-2:] not in ((N,), (1, N), (M, N)):
        raise UsageError(
            f"positions has shape {x.shape}: give (..., M, N) = (..., {M}, {N}). For another number of "
            "antennas, add up problem.terms."
        )
    return np.broadcast_to(x, (*x.shape[:-2], M, N))


def beamformers(system: System, beamformer: ArrayLike, batch: tuple[int, ...]) -> np.ndarray:
    """Checked beamformers, whose leading axes broadcast against a batch of placements."""
    w, one = finite_array("beamformer", beamformer, complex), system.beamformer_shape(system.M)
    if system.has_band and w.ndim and w.shape[:-1] in ((), batch):  # one w for all subcarriers
        w = np.broadcast_to(w[..., None, :], (*w.shape[:-1], one[0], w.shape[-1]))
    sizes = zip(reversed(w.shape[: -len(one)]), reversed(batch), strict=False)
    if w.shape[-len(one) :] != one or any(own != other and 1 not in (own, other) for own, other in sizes):
        each = f", or {(*batch, *one)} with one for each placement" if batch else ""
        raise UsageError(f"beamformer has shape {w.shape}, but M={system.M} G={system.G}: give {one}{each}.")
    return w


def optional_variables(
    system: System, batch: tuple[int, ...] | None, variables: Any = None, **given: ArrayLike | None
) -> dict[str, Any]:
    """Those of the optional variables that are given, as checked arrays. A ``batch`` of None allows any."""
    names = {*VARIABLES, "variables"} - {"declared"}
    if unknown := sorted(given.keys() - names):
        raise UsageError(f"A design has no {unknown[0]}. {suggest(unknown[0], names)}")
    given["declared"] = declared.from_names(system, variables)
    found = {name: finite_array(name, each, float) for name, each in given.items() if each is not None}
    if fault := variables_fault(system, found, limited=False, batch=batch):
        raise UsageError(f"The design is not valid: {fault}.")
    return {name: each.astype(VARIABLES[name].dtype) for name, each in found.items()}


def draw_numbers(count: int, first: int) -> range:
    """The checked numbers of some draws of the errors."""
    first = convert("first", first, Annotated[int, Range(0, 10**14)])
    return range(first, first + convert("count", count, Annotated[int, Range(1, 10**9)]))
