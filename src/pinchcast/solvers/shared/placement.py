"""Runs a search for the positions from the plan's starts, and keeps each layout's best design."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pinchcast.model.chain import completed, values_of
from pinchcast.model.channel import channel_of, lateral_squared
from pinchcast.model.designs import Designs, no_designs
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.fast.grid_search import best_of
from pinchcast.solvers.general.run import GeneralSearch
from pinchcast.solvers.plan import Beamformer, Plan, Search, Start, plan_for
from pinchcast.solvers.shared.penalties import probed
from pinchcast.solvers.shared.simpler import Simpler, known_designs, plainer_radiation

Solver = Callable[[Plan, System, Layouts], Designs]
_EASY_SNR = 1e7  # above it, the search's own steps from a lower power are too large
_EFFORT_AT_POSITIONS = 0.5  # of the search for the shares of antennas that do not move


def placed(
    system: System,
    layouts: Layouts,
    solve: Solver,
    general: GeneralSearch,
    fast_paths: bool = True,
    starts: Iterable[Start] = Start,
) -> Designs:
    """The designs of the kernels in ``solve`` or of the ``general`` search, whichever the plan chooses.

    The design of a simpler problem competes as it is, and improved. The trace stays that of the search for
    the problem itself, and ends at the winner's value. Of the plan's starts, only the given ones are tried.
    """
    layouts = probed(system, layouts)
    plan = plan_for(system, layouts.objective, fast_paths=fast_paths)
    layouts, tried = plan.relevant(layouts), [start for start in plan.starts if start in starts]
    each = (layouts.part(r, r + 1) for r in range(len(layouts)))
    has_exact_beamformer = plan.beamformer is Beamformer.DUALITY

    def known(layout: Layouts) -> Iterator[Designs]:
        def solved(simpler: Simpler) -> tuple[Designs, np.ndarray]:
            found = placed(simpler.system, simpler.layout, solve, general, fast_paths, simpler.starts)
            return found, _channel(system, layout, found)

        return known_designs(tried, system, layout, _snr_in_phase(system, layout), _EASY_SNR, solved)

    def or_known(layout: Layouts, own: Designs) -> Designs:
        others = [own] * has_exact_beamformer + [*map(own.with_variables, known(layout))]
        if not others:
            return own
        candidates = [
            own,
            *(each for start in others for each in _with_improved(plan, system, layout, start)),
        ]
        best = best_of(system, layout, candidates)
        return best.ending_at(values_of(system, layout, best))

    if plan.search is Search.GENERAL:
        found = [general.solve(system, layout, [*known(layout)], plan.cools) for layout in each]
        return Designs.joined(found) if found else no_designs(system)
    designs = solve(plan, system, layouts)
    if not (tried or has_exact_beamformer) or not len(layouts):
        return designs
    return Designs.joined([or_known(layout, designs[r : r + 1]) for r, layout in enumerate(each)])


def at_positions(system: System, layouts: Layouts, positions: np.ndarray) -> Designs:
    """The best designs for the same positions (M, N) in every layout: their beamformers, and any shares."""
    from pinchcast.solvers.shared.beamforming import tuned

    if not system.chooses_shares:
        return tuned(system, layouts, np.tile(positions, (len(layouts), 1, 1)))
    known = at_positions(dataclasses.replace(system, radiation=plainer_radiation(system)), layouts, positions)
    general = GeneralSearch(None, _EFFORT_AT_POSITIONS)
    found = [general.solve(system, layouts.part(r, r + 1), [known[r : r + 1]]) for r in range(len(layouts))]
    return Designs.joined(found or [known])


def _channel(system: System, layout: Layouts, design: Designs) -> np.ndarray:
    return channel_of(system, layout.receivers, design.pinched)


def _with_improved(plan: Plan, system: System, layout: Layouts, design: Designs) -> tuple[Designs, Designs]:
    from pinchcast.solvers.shared.beamforming import improved

    channel = _channel(system, layout, design)
    design = completed(system, layout, channel, design)
    return design, improved(plan, system, layout, design.pinched, channel[0], design)


def _snr_in_phase(system: System, layout: Layouts) -> np.ndarray:
    """The SNR (K + E + T, M) if a waveguide's antennas stood nearest to a receiver, and added in phase."""
    places, noise = layout.receivers.users[0], layout.receivers.noise[0, :, None]
    along = np.clip(places[:, :1], system.feeds, system.ends) - places[:, :1]
    return system.N * system.eta * system.power / ((lateral_squared(system, places) + along**2) * noise)
