"""Runs a search for the positions from the plan's starts, and keeps each layout's best design."""

from collections.abc import Callable, Iterable

import numpy as np

from pinchcast.model.chain import completed, values_of
from pinchcast.model.channel import Pinched, channel_of, lateral_squared
from pinchcast.model.designs import Designs
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.fast.grid_search import best_of
from pinchcast.solvers.plan import Beamformer, Plan, Start, plan_for
from pinchcast.solvers.shared.simpler import simpler_problem

Solver = Callable[[Plan, System, Layouts], Designs]
_EASY_SNR = 1e7  # above it, the search's own steps from a lower power are too large


def placed(
    system: System, layouts: Layouts, solve: Solver, fast_paths: bool = True, starts: Iterable[Start] = Start
) -> Designs:
    """The designs of ``solve``, or where that is better, the one that it finds for a simpler problem.

    Such a design competes as it is, and with its W improved. The trace stays that of the search for the
    problem itself, and ends at the winner's value. Of the plan's starts, only the given ones are tried.
    """
    plan = plan_for(system, layouts.objective, fast_paths=fast_paths)
    layouts, tried = plan.relevant(layouts), [start for start in plan.starts if start in starts]
    designs = solve(plan, system, layouts)
    has_exact_beamformer = plan.beamformer is Beamformer.DUALITY
    if not (tried or has_exact_beamformer) or not len(layouts):
        return designs

    def or_known(layout: Layouts, own: Designs) -> Designs:
        known = [own] if has_exact_beamformer else []
        for start in tried:
            if simpler := simpler_problem(start, system, layout, _snr_in_phase(system, layout), _EASY_SNR):
                found = placed(simpler.system, simpler.layout, solve, fast_paths, simpler.starts)
                known.append(own.with_variables(simpler.embedded(system, found)))
        if not known:
            return own
        candidates = [own, *(each for start in known for each in _with_improved(plan, system, layout, start))]
        best = best_of(system, layout, candidates)
        return best.ending_at(values_of(system, layout, best))

    return Designs.joined([or_known(layouts.part(r, r + 1), designs[r : r + 1]) for r in range(len(layouts))])


def _with_improved(plan: Plan, system: System, layout: Layouts, design: Designs) -> tuple[Designs, Designs]:
    from pinchcast.solvers.shared.beamforming import improved

    pinched = Pinched(design.positions)
    channel = channel_of(system, layout.receivers, pinched)
    design = completed(system, layout, channel, design)
    return design, improved(plan, system, layout, pinched, channel[0], design)


def _snr_in_phase(system: System, layout: Layouts) -> np.ndarray:
    """The SNR (K, M) if all antennas of a waveguide stood nearest to a user, and added in phase there."""
    x = layout.users[0, :, :1]
    squared_distance = (
        lateral_squared(system, layout.users[0]) + (np.clip(x, system.feeds, system.ends) - x) ** 2
    )
    return system.N * system.eta * system.power / (squared_distance * layout.noise[0, :, None])
