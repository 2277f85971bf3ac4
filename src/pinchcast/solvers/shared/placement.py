"""Multi-start placement of the antennas: the search that the plan chooses, together with its warm starts.

A warm start is the design of a simpler problem. That problem is solved by this same code, and only once.

- If compiled kernels place the antennas, each warm start competes with their design: as it is, and with its
  beamformer W improved.
- If the general search places them, it begins from the warm starts.

There are M waveguides with N antennas each, and K + E + T receivers: users, eavesdroppers and targets.
"""

import dataclasses
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pinchcast.model.channel import channel_of, lateral_squared
from pinchcast.model.designs import Designs, Variables, no_designs
from pinchcast.model.objective import MaxMin
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.general.score import Candidate
from pinchcast.solvers.general.search import GeneralSearch
from pinchcast.solvers.general.settings import SETTINGS
from pinchcast.solvers.plan import Plan, Search, plan_for
from pinchcast.solvers.shared.fallbacks import Fallbacks, require_finite
from pinchcast.solvers.warm_starts import warm_designs, warm_starts_for
from pinchcast.solvers.warm_starts.base import Continuation, OnChannel, Original, Simpler
from pinchcast.solvers.warm_starts.hardware import PLAINER_RADIATION
from pinchcast.solvers.warm_starts.penalties import with_constraints_detected

# Up to these SNRs, which were found by trial, the continuation inside a search is enough. Max-min in an
# overloaded NOMA uplink stalls at a lower SNR than other problems, and needs shorter steps.
_USUAL, _OVERLOADED_NOMA = Continuation(highest_snr=1e7), Continuation(highest_snr=1e5, step_db=10.0)
# A simpler problem is a special case if its trace ends at its value here, within this relative tolerance.
_SAME_VALUE = 1e-9


@dataclass(frozen=True)
class Placement:
    """One algorithm's two ways to place the antennas."""

    kernels: Callable[[Search, System, Layouts], Designs]
    general: GeneralSearch
    fast_paths: bool = True  # if it is false, the general search takes the kernels' place
    _solved: dict[Any, Designs] = field(default_factory=dict)  # simpler problems, by layout and key

    def designs(self, system: System, layouts: Layouts) -> Designs:
        """Each layout's best design. The kernels' trace stays their own, and ends at the winner's value."""
        return self._designs(system, with_constraints_detected(system, layouts), None)

    def _designs(self, system: System, layouts: Layouts, only: Collection[type] | None) -> Designs:
        plan = plan_for(system, layouts.objective, fast_paths=self.fast_paths)
        layouts, starts = plan.relevant(layouts), warm_starts_for(plan, only)
        is_general = plan.search is Search.GENERAL
        own = no_designs(system) if is_general else self._by_kernels(plan.search, system, layouts)
        if not (is_general or starts or plan.exact):
            return own
        is_overloaded_noma = system.is_overloaded_uplink and system.access == "noma"
        continuation = _OVERLOADED_NOMA if is_overloaded_noma and plan.objective.form == MaxMin() else _USUAL
        originals = [
            Original(system, layouts.part(r, r + 1), snr, continuation, self._simpler_design, self._solved)
            for r, snr in enumerate(_snr_in_phase(system, layouts))
        ]
        if len(originals) > 1:
            for start in starts:
                with Fallbacks():  # a failure happens again below, and is counted for its own layout
                    start.prepare(layouts, originals)
        found = []
        for r, original in enumerate(originals):
            layout, fallbacks = original.layout, Fallbacks()
            warm = warm_designs(starts, original, fallbacks)
            if is_general:
                design = _searched(self.general, system, layout, warm)
            else:
                design = _or_warm_start(plan, layout, own[r : r + 1], warm)
            found.append(fallbacks.added_to(design))
        return Designs.joined(found or [own])

    def _by_kernels(self, search: Search, system: System, layouts: Layouts) -> Designs:
        """The kernels' designs. On a layout where they fail, the general search takes over."""
        if search is Search.BAND:  # the general search has no band
            return self.kernels(search, system, layouts)
        with (fallbacks := Fallbacks()):
            return require_finite(self.kernels(search, system, layouts))
        if len(layouts) == 1:
            return fallbacks.added_to(self.general.solve(system, layouts))
        found = [self._by_kernels(search, system, layouts.part(r, r + 1)) for r in range(len(layouts))]
        return Designs.joined(found)

    def _simpler_design(self, simpler: Simpler) -> Designs:
        if simpler.search:
            return self._by_kernels(simpler.search, simpler.system, simpler.layout)
        return self._designs(simpler.system, simpler.layout, simpler.warm_starts)


def at_positions(system: System, layouts: Layouts, positions: np.ndarray) -> Designs:
    """The best designs for the same positions (M, N) in every layout: their beamformers, and any shares."""
    from pinchcast.solvers.shared.beamforming import with_best_beamformers

    if not system.chooses_shares:
        return with_best_beamformers(system, layouts, np.tile(positions, (len(layouts), 1, 1)))
    radiation: Any = PLAINER_RADIATION[system.radiation]
    plainer = at_positions(dataclasses.replace(system, radiation=radiation), layouts, positions)
    channel = channel_of(system, layouts.receivers, plainer.pinched)
    general, found = GeneralSearch(None, SETTINGS.effort_at_given_positions), []
    for r in range(len(layouts)):
        warm = [(plainer[r : r + 1], channel[r : r + 1])]
        design = _searched(general, system, layouts.part(r, r + 1), warm)
        found.append(design.replace(fallbacks=design.fallbacks + plainer.fallbacks[r]))
    return Designs.joined(found or [plainer])


def _searched(general: GeneralSearch, system: System, layout: Layouts, warm: list[OnChannel]) -> Designs:
    """The general search's design. Its trace begins with each step of the warm starts that set a record."""
    objective, steps = layout.objective, [np.full(1, -np.inf)]
    starts = [Candidate(system, layout, Variables.of(each)[0], H[0]).completed() for each, H in warm]
    for (design, _), start in zip(warm, starts, strict=True):
        own = objective.to_merits(design.trace[0, : design.iterations[0]])
        has_the_same_values = len(own) and math.isclose(own[-1], start.merit, rel_tol=_SAME_VALUE)
        steps.append(np.append(own[:-1] if has_the_same_values else [], start.merit))
    records = np.unique(np.maximum.accumulate(np.concatenate(steps)))[1:]
    found = general.solve(system, layout, starts)
    trace = np.append(objective.from_merits(records), found.trace)
    return found.replace(trace=trace[None], iterations=np.array([len(trace)]))


def _or_warm_start(plan: Plan, layout: Layouts, design: Designs, warm: list[OnChannel]) -> Designs:
    """The best of the kernels' design and the warm starts. An exact method also improves the kernels' W."""
    from pinchcast.solvers.shared.beamforming import best_with_warm_starts

    if not (warm or plan.exact):
        return design
    own = design, channel_of(plan.system, layout.receivers, design.pinched)
    return best_with_warm_starts(plan, layout, own, [own, *warm] if plan.exact else warm)


def _snr_in_phase(system: System, layouts: Layouts) -> np.ndarray:
    """The SNR (R, K + E + T, M) if a waveguide's antennas stood nearest to a receiver, and added in phase."""
    xy, noise = layouts.receivers.users, layouts.receivers.noise[..., None]
    along = np.clip(xy[..., :1], system.starts, system.ends) - xy[..., :1]
    return system.N * system.eta * system.power / ((lateral_squared(system, xy) + along**2) * noise)
