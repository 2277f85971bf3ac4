"""Runs a user's algorithm or baseline, a plain ``f(problem)``, on many layouts.

1. Build a ``Problem`` for each layout, and call the function.
2. Check the type and the shapes of its answer, and give a design the defaults of its optional variables.
3. Join the answers, and repair violations that come only from rounding to single precision.

``simulation/checks.py`` then checks that the designs are feasible.
"""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from pinchcast.errors import InfeasibleDesign, UsageError
from pinchcast.model import feasibility
from pinchcast.model.chain import completed, values_of
from pinchcast.model.channel import Fixed, channel_of
from pinchcast.model.designs import Antennas, Design, Designs, Stop, Variables
from pinchcast.model.draws import Stream
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.model.variables import VARIABLES
from pinchcast.settings import finite_array
from pinchcast.solvers.arguments import optional_variables
from pinchcast.solvers.contract import Problem, in_order_of_its_powers
from pinchcast.solvers.shared.starts import start_designs

log = logging.getLogger("pinchcast")


def solve_each(
    who: str,
    function: Callable[[Problem], Any],
    system: System,
    layouts: Layouts,
    kinds: tuple[type, ...] = (Design,),
    audit: bool = True,
    untimed: Callable[[], AbstractContextManager[None]] = nullcontext,
) -> Designs | Fixed:
    """Call the function on each layout.

    With ``audit``, a job's first layout is solved twice, to see whether the answer can be repeated. The
    first of the two calls is ``untimed``, since it also pays for the function's own imports and compiling.
    """
    starts = start_designs(system, layouts, system.grid)
    seeds, noise = layouts.seeds(Stream.SOLVER), layouts.noise

    def ask(r: int) -> Any:
        layout = layouts.part(r, r + 1)
        culprit = f"{who} in layout {layout.first}"
        problem = Problem(
            system=system,
            users=layouts.users[r, :, :2],
            noise=noise[r],
            start_positions=starts.positions[r],
            start_beamformer=starts.beamformer[r],
            rng=np.random.default_rng(seeds[r]),
            source=layout,
        )
        answer = function(problem)
        if not issubclass(type(answer), kinds):
            wanted = " or ".join(f"pinchcast.{kind.__name__}" for kind in kinds)
            raise InfeasibleDesign(f"{culprit} returned {type(answer).__name__}, not a {wanted}.")
        if isinstance(answer, Antennas):
            return as_fixed(culprit, system, answer)
        if layouts.errors.need_draws and layout.first == 0 and not problem.consulted and len(kinds) == 1:
            log.warning(
                "%s never reads problem.errors or samples a draw, so its designs ignore the uncertainty. "
                "For a robust design, use problem.sample_values or problem.sample_channels.",
                who,
            )
        return _as_designs(culprit, system, layout, answer)

    if not len(layouts):
        return repaired(system, layouts, Designs.exact(starts.positions, starts.beamformer))
    is_audited = audit and layouts.first == 0
    with untimed() if is_audited else nullcontext():
        answers = [ask(0)]
    answers += [ask(r) for r in range(1, len(layouts))]
    if is_audited and not _same(ask(0), answers[0]):
        log.warning(
            "%s is not repeatable: one layout got two answers, so its results cannot be reproduced. "
            "Sample only from problem.rng, and keep no state between calls.",
            who,
        )
    arrays = [each for each in answers if isinstance(each, Fixed)]
    kinds_of_array = {(each.points.shape, each.chains, each.beamformer is None) for each in arrays}
    if arrays and (len(arrays) < len(answers) or len(kinds_of_array) > 1):
        raise InfeasibleDesign(
            f"{who} returned different kinds of answer for two layouts. Always return a Design, or always "
            "Antennas with the same number of points and chains, all with a beamformer or all without."
        )
    if arrays:
        w = None if arrays[0].beamformer is None else np.concatenate([each.beamformer for each in answers])
        return Fixed(np.concatenate([each.points for each in arrays]), arrays[0].chains, w)
    return repaired(system, layouts, Designs.joined(answers))


def repaired(system: System, layouts: Layouts, designs: Designs) -> Designs:
    """The designs in double precision, without the violations that come from rounding to single precision.

    The end of a trace moves by as much as the repair changes the value, so it can still be checked.
    """
    x, w = np.asarray(designs.positions, float), np.asarray(designs.beamformer, complex)
    if system.has_band and w.shape[1:] == (system.M,):
        w = w[:, None].repeat(system.subcarrier_count, axis=1)
    given = designs.replace(positions=x, beamformer=w, trace=np.array(designs.trace, float))
    fits = (x.shape[1:], w.shape[1:]) == ((system.M, system.N), system.beamformer_shape(system.M))
    fault = fits and feasibility.position_fault(system, np.sort(x))
    if not (fault or (fits and feasibility.beamformer_fault(system, w, system.M))):
        return given
    x = np.array([feasibility.repaired_positions(system, each) for each in x])
    w = np.array([feasibility.repaired_beamformer(system, each) for each in w])
    found = given.replace(positions=x, beamformer=w)
    before, after = (np.nan_to_num(values_of(system, layouts, design)) for design in (given, found))
    traced = np.flatnonzero(designs.iterations)
    found.trace[traced, designs.iterations[traced] - 1] += (after - before)[traced]
    return found


def as_fixed(who: str, system: System, antennas: Antennas) -> Fixed:
    """Checked antennas, for one layout or for all."""
    points = _numbers(who, "points", antennas.points, float)
    if fault := feasibility.points_fault(points):
        raise InfeasibleDesign(f"{who} returned {fault}.")
    chains = len(points) if antennas.chains is None else antennas.chains
    if not isinstance(chains, int | np.integer) or chains < 1 or len(points) % chains:
        raise InfeasibleDesign(
            f"{who} returned chains={chains}: give a whole number that divides its {len(points)} antennas."
        )
    if antennas.beamformer is None:
        return Fixed(points[None], int(chains))
    w = feasibility.repaired_beamformer(system, _beamformer(who, system, antennas.beamformer, len(points)))
    return Fixed(points[None], int(chains), w[None])


def _beamformer(who: str, system: System, given: Any, size: int) -> np.ndarray:
    w, shape = _numbers(who, "beamformer", given, complex), system.beamformer_shape(size)
    if system.has_band and w.shape == (size,):  # all subcarriers may use one w
        return np.broadcast_to(w, shape)
    _require_shape(who, "beamformer", w, shape)
    return w


def _require_shape(who: str, name: str, array: np.ndarray, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise InfeasibleDesign(f"{who} returned {name} of shape {array.shape}, not {shape}.")


def _as_designs(who: str, system: System, layout: Layouts, design: Design) -> Designs:
    positions = _numbers(who, "positions", design.positions, float)
    _require_shape(who, "positions", positions, (system.M, system.N))
    w = _beamformer(who, system, design.beamformer, system.M)
    if design.stop not in list(Stop):
        raise InfeasibleDesign(
            f"{who} returned stop={design.stop!r}: give a pinchcast.Stop, or leave it out."
        )
    trace = _numbers(who, "trace", design.trace, float, finite=False).reshape(-1)
    try:
        given = {name: each for name, each in vars(design).items() if name in VARIABLES}
        chosen = optional_variables(system, (), design.variables, **given)
    except UsageError as error:
        raise InfeasibleDesign(f"{who} returned a design that is not feasible. {error}") from None
    found = Variables(positions, w, **chosen)[None]
    if any(each.applies(system) for each in VARIABLES.values()):  # all layouts need the same fields
        channel = channel_of(system, layout.receivers, found.pinched)
        found = completed(system, layout, channel, in_order_of_its_powers(system, layout, channel, found))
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
