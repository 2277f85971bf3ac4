"""Runs a plain ``f(problem)`` over many layouts, and checks what it returns."""

import dataclasses
import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from pinchcast.errors import InfeasibleDesign, UsageError
from pinchcast.model.chain import completed, values_of
from pinchcast.model.channel import Fixed, Pinched, channel_of
from pinchcast.model.designs import Antennas, Design, Designs, Variables
from pinchcast.model.draws import Stream
from pinchcast.model.feasibility import (
    beamformer_fault,
    order_fault,
    position_fault,
    repaired_beamformer,
    repaired_positions,
)
from pinchcast.model.results import Stop
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.settings import finite_array
from pinchcast.solvers.contract import Problem
from pinchcast.solvers.shared.starts import start_designs

log = logging.getLogger("pinchcast")


def solve_each(
    who: str,
    function: Callable[[Problem], Any],
    system: System,
    layouts: Layouts,
    kinds: tuple[type, ...] = (Design,),
    audit: bool = True,
) -> Designs | Fixed:
    """Call the function on each layout, with copies that it is free to change.

    With ``audit``, a job's first layout is solved twice, to see whether the answer can be repeated.
    """
    starts, seeds, noise = (
        start_designs(system, layouts, system.grid),
        layouts.seeds(Stream.SOLVER),
        layouts.noise,
    )

    def ask(r: int) -> Any:
        problem = Problem(
            system=system,
            users=layouts.users[r].copy(),
            noise=noise[r].copy(),
            start_positions=starts.positions[r].copy(),
            start_beamformer=starts.beamformer[r].copy(),
            rng=np.random.default_rng(seeds[r]),
            source=layouts.part(r, r + 1),
        )
        answer = function(problem)
        if not issubclass(type(answer), kinds):
            wanted = " or ".join(f"pinchcast.{kind.__name__}" for kind in kinds)
            raise InfeasibleDesign(f"{who} returned {type(answer).__name__}, not a {wanted}.")
        if isinstance(answer, Antennas):
            return as_fixed(who, answer)
        if layouts.errors.robust and layouts.first + r == 0 and not problem.consulted and len(kinds) == 1:
            log.warning("%s never reads problem.errors, so robust=true does not change its designs.", who)
        return _as_designs(who, system, layouts.part(r, r + 1), answer)

    answers = [ask(r) for r in range(len(layouts))]
    if not answers:
        return repaired(system, layouts, Designs.exact(starts.positions, starts.beamformer))
    if audit and layouts.first == 0 and not _same(ask(0), answers[0]):
        log.warning(
            "%s is not repeatable: one layout got two answers, so its results cannot be reproduced. "
            "Draw only from problem.rng, and keep no state between calls.",
            who,
        )
    if (
        len({(answer.points.shape, answer.chains) if isinstance(answer, Fixed) else () for answer in answers})
        > 1
    ):
        raise InfeasibleDesign(f"{who} must return the same kind and number of antennas for every layout.")
    if isinstance(answers[0], Fixed):
        return Fixed(np.concatenate([answer.points for answer in answers]), answers[0].chains)
    return repaired(system, layouts, Designs.joined(answers))


def repaired(system: System, layouts: Layouts, designs: Designs) -> Designs:
    """The designs in double precision, without the violations that come from rounding to single precision.

    The end of a trace moves by as much as the repair changes the value, so it can still be checked.
    """
    x, w = np.asarray(designs.positions, float), np.asarray(designs.beamformer, complex)
    if system.has_band and w.shape[1:] == (system.M,):
        w = w[:, None].repeat(system.subcarrier_count, axis=1)
    given = dataclasses.replace(designs, positions=x, beamformer=w, trace=np.array(designs.trace, float))
    fits = (x.shape[1:], w.shape[1:]) == ((system.M, system.N), system.beamformer_shape(system.M))
    if not fits or not (position_fault(system, np.sort(x)) or beamformer_fault(system, w, system.M)):
        return given
    found = dataclasses.replace(
        given,
        positions=np.array([repaired_positions(system, each) for each in x]),
        beamformer=np.array([repaired_beamformer(system, each) for each in w]),
    )
    before, after = (np.nan_to_num(values_of(system, layouts, design)) for design in (given, found))
    traced = np.flatnonzero(designs.iterations)
    found.trace[traced, designs.iterations[traced] - 1] += (after - before)[traced]
    return found


def as_fixed(who: str, antennas: Antennas) -> Fixed:
    """Checked antennas, for one layout or for all."""
    points = _numbers(who, "points", antennas.points, float)
    if points.ndim != 2 or points.shape[1] != 3 or not len(points):
        raise InfeasibleDesign(f"{who} returned points of shape {points.shape}, not (P, 3): x, y and height.")
    if (points[:, 2] <= 0).any():
        raise InfeasibleDesign(
            f"{who} returned an antenna at the height {points[:, 2].min():g} m: raise it above 0."
        )
    chains = len(points) if antennas.chains is None else antennas.chains
    if not isinstance(chains, int | np.integer) or chains < 1 or len(points) % chains:
        raise InfeasibleDesign(
            f"{who} returned chains={chains}, which does not divide its {len(points)} antennas."
        )
    return Fixed(points[None], int(chains))


def _as_designs(who: str, system: System, layout: Layouts, design: Design) -> Designs:
    positions = _numbers(who, "positions", design.positions, float)
    w = _numbers(who, "beamformer", design.beamformer, complex)
    if w.shape == system.at_carrier.beamformer_shape(system.M):  # over a band, all subcarriers use it
        w = np.broadcast_to(w, system.beamformer_shape(system.M))
    for name, value, shape in (
        ("positions", positions, (system.M, system.N)),
        ("beamformer", w, system.beamformer_shape(system.M)),
    ):
        if value.shape != shape:
            raise InfeasibleDesign(f"{who} returned {name} of shape {value.shape}, not {shape}.")
    if design.stop not in list(Stop):
        raise InfeasibleDesign(f"{who} returned stop={design.stop!r}, which is not a pinchcast.Stop.")
    trace, order = _numbers(who, "trace", design.trace, float, finite=False).reshape(-1), None
    if design.decoding_order is not None:
        order = _numbers(who, "decoding_order", design.decoding_order, float).reshape(-1)
        if fault := order_fault(system, order):
            raise InfeasibleDesign(f"{who} returned a design that is not feasible: {fault}.")
        order = order.astype(np.int64)
    found = Variables(positions, w, decoding_order=order)[None]
    if system.access == "noma":  # some layouts may have an order, and others none
        found = completed(
            system, layout, channel_of(system, layout.receivers, Pinched(found.positions)), found
        )
    return Designs.traced(found, trace, design.stop, design.fallbacks)


def _numbers(who: str, name: str, value: Any, kind: type, finite: bool = True) -> np.ndarray:
    try:
        return finite_array(name, value, kind, finite)
    except UsageError as error:
        raise InfeasibleDesign(f"{who} returned an answer whose {error}") from None


def _same(a: Any, b: Any) -> bool:
    return type(a) is type(b) and all(
        x is y or (np.shape(x) == np.shape(y) and np.allclose(x, y, rtol=1e-9, atol=0, equal_nan=True))
        for x, y in zip(vars(a).values(), vars(b).values(), strict=True)
    )
