"""Checks what a scheme returns: its designs must be feasible, and its trace must end at their value."""

import dataclasses

import numpy as np

from pinchcast.config.plugins import Plugin
from pinchcast.errors import InfeasibleDesign
from pinchcast.model import feasibility
from pinchcast.model.chain import values_of
from pinchcast.model.channel import Fixed
from pinchcast.model.designs import Designs, Variables, no_positions
from pinchcast.model.objective import LeastPower, MaxMin, Objective
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.plan import Beamformer, plan_for

_TRACE_TOLERANCE = 1e-5  # between a trace's end and the model's value
_NO_RATE = 1e-12  # bit/s/Hz


def has_power_limit(system: System, layouts: Layouts) -> bool:
    """Whether ‖W‖² may be at most Pt."""
    return system.link == "downlink" and not isinstance(layouts.objective.form, LeastPower)


def checked(plugin: Plugin, system: System, layouts: Layouts, designs: Designs) -> Designs:
    """Feasible PASS designs, with their positions sorted."""
    if fault := _design_fault(system, layouts, designs):
        each = [_design_fault(system, layouts, Variables.of(designs)[r : r + 1]) for r in range(len(layouts))]
        where = f" in layout {layouts.first + each.index(fault)}" if fault in each else ""
        raise InfeasibleDesign(f"{plugin}{where} returned a design that is not feasible: {fault}.")
    designs = designs.sorted()
    return designs.replace(positions=np.clip(designs.positions, system.starts[:, None], system.ends[:, None]))


def _design_fault(system: System, layouts: Layouts, designs: Variables) -> str | None:
    limited, w = not isinstance(layouts.objective.form, LeastPower), designs.beamformer
    return (
        feasibility.position_fault(system, np.sort(designs.positions))
        or feasibility.beamformer_fault(system, w, system.M, has_power_limit(system, layouts))
        or feasibility.combining_fault(system, w)
        or feasibility.superposition_fault(system, w)
        or feasibility.variables_fault(system, designs.optional(), limited, (len(w),))
    )


def check_array(plugin: Plugin, system: System, layouts: Layouts, fixed: Fixed, w: np.ndarray) -> None:
    """Check the beamformers of a fixed array. Its own must also suit its phase shifters and the access."""
    fault = feasibility.beamformer_fault(system, w, fixed.points.shape[1], has_power_limit(system, layouts))
    if fixed.beamformer is not None:
        beams = Variables(no_positions(len(w)), w).beams(system)
        fault = fault or feasibility.superposition_fault(system, w)
        fault = fault or feasibility.phase_shifter_fault(beams, fixed.chains)
        if system.link == "uplink" or layouts.errors.retune:
            fault = "it has its own beamformer, which link=uplink and retune=true would replace"
    for r in range(len(layouts) if system.user_height else 0):
        highest_user = layouts.points[r, :, 2].max()
        fault = fault or feasibility.points_fault(fixed.part(r, r + 1).points[0], highest_user)
    if fault:
        raise InfeasibleDesign(f"{plugin} returned a design that is not feasible: {fault}.")


def checked_trace(
    algorithm: Plugin,
    system: System,
    layouts: Layouts,
    designs: Designs,
    seen: np.ndarray,
    values: np.ndarray,
) -> np.ndarray:
    """The traces (R, T), which stay at the model's own ``values`` (R,) once they have reached their end.

    A trace must end at ``seen`` (R,), the value on the channel that the algorithm saw. NaN marks an
    infeasible design. Where the objective follows from the least rate, a trace of rates is converted.
    """
    last, form = designs.iterations[:, None] - 1, layouts.objective.form
    if last.max(initial=-1) < 0:
        return values[:, None]
    trace, seen = designs.trace[:, : last.max() + 1], seen[:, None]

    def end_of(trace: np.ndarray) -> np.ndarray:
        return np.where(last >= 0, np.take_along_axis(trace, np.maximum(last, 0), axis=1), seen)

    def ends_at(trace: np.ndarray, value: np.ndarray) -> np.ndarray:
        return layouts.objective.agree(end_of(trace), value, trace, _TRACE_TOLERANCE)

    holds_rates = np.zeros(last.shape, bool)
    if form and plan_for(system, layouts.objective).beamformer is Beamformer.MAX_MIN:
        rates = seen
        if not isinstance(form, MaxMin):
            rates = values_of(system, dataclasses.replace(layouts, objective=Objective()), designs)[:, None]
        if algorithm.traits.batched:  # the kernels leave out a user whom nothing reaches
            trace = np.where(rates > _NO_RATE, trace, 0.0)
        holds_rates = ends_at(trace, rates)
        trace = np.where(holds_rates, form.at_rate(system, trace), trace)
    trace = np.where(np.isfinite(trace), trace, np.nan)
    end, wrong = end_of(trace), ~(holds_rates | ends_at(trace, seen) | np.isnan(seen))[:, 0]
    if layouts.objective.is_least_rate:
        wrong |= np.isnan(trace).any(axis=1)
    if wrong.any():
        raise InfeasibleDesign(
            f"{algorithm} in layout {layouts.first + wrong.argmax()} returned a trace that ends at "
            f"{end[wrong][0, 0]:.7g}, but the model scores its design {seen[wrong][0, 0]:.7g}. "
            "Trace finite values of problem.value(), or nothing."
        )
    at_end = (np.arange(trace.shape[1]) >= last) | (np.abs(trace - end) <= 2 * np.abs(end - seen))
    return np.where(at_end | np.isnan(seen), values[:, None], trace)
