"""Multi-start placement: runs the search that the plan chooses and its warm starts, and keeps the best design.

- If the kernels place the antennas, each warm start competes with their design: as it is, and with W improved.
- If the general search does, it begins from the warm starts.
"""

import dataclasses
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pinchcast.model.chain import completed, merits_of
from pinchcast.model.channel import channel_of, lateral_squared
from pinchcast.model.designs import Designs, no_designs
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.general.search import GeneralSearch
from pinchcast.solvers.general.settings import SETTINGS
from pinchcast.solvers.plan import Beamformer, Plan, Search, plan_for
from pinchcast.solvers.warm_starts import warm_starts_for
from pinchcast.solvers.warm_starts.base import Original, Simpler
from pinchcast.solvers.warm_starts.hardware import PLAINER_RADIATION
from pinchcast.solvers.warm_starts.penalties import with_margins_detected

_HIGHEST_SNR = 1e7  # up to here, the SNR continuation inside a search is enough without a warm start


@dataclass(frozen=True)
class Placement:
    """One algorithm's two ways to place the antennas."""

    kernels: Callable[[Search, System, Layouts], Designs]
    general: GeneralSearch
    fast_paths: bool = True  # if it is false, the general search takes the kernels' place
    _solved: dict[Any, Designs] = field(default_factory=dict)  # simpler problems, by layout and key

    def designs(self, system: System, layouts: Layouts) -> Designs:
        """Each layout's best design. The kernels' trace stays their own, and ends at the winner's value."""
        return self._designs(system, with_margins_detected(system, layouts), None)

    def _designs(self, system: System, layouts: Layouts, only: Collection[type] | None) -> Designs:
        plan = plan_for(system, layouts.objective, fast_paths=self.fast_paths)
        layouts, starts = plan.relevant(layouts), warm_starts_for(plan, only)
        own = (
            no_designs(system)
            if plan.search is Search.GENERAL
            else self.kernels(plan.search, system, layouts)
        )
        if not (starts or plan.beamformer is Beamformer.DUALITY or plan.search is Search.GENERAL):
            return own
        found = []
        for r in range(len(layouts)):
            layout = layouts.part(r, r + 1)
            original = Original(
                system, layout, _snr_in_phase(system, layout), _HIGHEST_SNR, self._solver(system, layout)
            )
            warm = [each for start in starts for each in start.designs(original)]
            if plan.search is Search.GENERAL:
                found.append(self.general.solve(system, layout, warm))
            else:
                found.append(_best(plan, layout, own[r : r + 1], warm))
        return Designs.joined(found or [own])

    def _solver(self, system: System, layout: Layouts) -> Callable[[Simpler], tuple[Designs, np.ndarray]]:
        """The function that solves each simpler problem of a layout once, and gives its channel here."""

        def solve(simpler: Simpler) -> tuple[Designs, np.ndarray]:
            if (key := (layout.first, simpler.key)) not in self._solved:
                if simpler.search:
                    self._solved[key] = self.kernels(simpler.search, simpler.system, simpler.layout)
                else:
                    self._solved[key] = self._designs(simpler.system, simpler.layout, simpler.warm_starts)
            return self._solved[key], channel_of(system, layout.receivers, self._solved[key].pinched)

        return solve


def at_positions(system: System, layouts: Layouts, positions: np.ndarray) -> Designs:
    """The best designs for the same positions (M, N) in every layout: their beamformers, and any shares."""
    from pinchcast.solvers.shared.beamforming import with_best_beamformers

    if not system.chooses_shares:
        return with_best_beamformers(system, layouts, np.tile(positions, (len(layouts), 1, 1)))
    keys: dict[str, Any] = {"radiation": PLAINER_RADIATION[system.radiation]}
    plainer = at_positions(dataclasses.replace(system, **keys), layouts, positions)
    channel = channel_of(system, layouts.receivers, plainer.pinched)
    general = GeneralSearch(None, SETTINGS.effort_at_given_positions)
    found = [
        general.solve(system, layouts.part(r, r + 1), [(plainer[r : r + 1], channel[r : r + 1])])
        for r in range(len(layouts))
    ]
    return Designs.joined(found or [plainer])


def _best(plan: Plan, layout: Layouts, own: Designs, warm: list[tuple[Designs, np.ndarray]]) -> Designs:
    """The best of the kernels' ``own`` design and the ``warm`` starts, which come with their channels."""
    from pinchcast.solvers.shared.beamforming import improved

    system = plan.system
    if not warm and plan.beamformer is not Beamformer.DUALITY:
        return own
    candidates = [(own, channel_of(system, layout.receivers, own.pinched))]
    if plan.beamformer is Beamformer.DUALITY:  # the kernels' W is not yet the exact one
        warm = [candidates[0], *warm]
    for start, channel in warm:
        start = completed(system, layout, channel, own.with_variables(start))
        candidates += [(start, channel), (improved(plan, layout, start.pinched, channel[0], start), channel)]
    merits = [merits_of(system, layout, channel, design) for design, channel in candidates]
    best = Designs.best([design for design, _ in candidates], merits)
    return best.ending_at(layout.objective.from_merits(np.max(merits, axis=0)))


def _snr_in_phase(system: System, layout: Layouts) -> np.ndarray:
    """The SNR (K + E + T, M) if a waveguide's antennas stood nearest to a receiver, and added in phase."""
    xy, noise = layout.receivers.users[0], layout.receivers.noise[0, :, None]
    along = np.clip(xy[:, :1], system.feeds, system.ends) - xy[:, :1]
    return system.N * system.eta * system.power / ((lateral_squared(system, xy) + along**2) * noise)
