"""Designs for a channel that is not known exactly: the last step of ``anneal``.

The paper's problem under errors in the positions has a compiled search (``robust.py``). Any other problem
goes to the general search on draws (``general/on_draws.py``), with these warm starts:

- The design that ignores the uncertainty.
- Under errors in the positions, the antennas of that compiled search. It finds compact clusters, which moves
  of single antennas do not.
"""

import dataclasses
import functools

import numpy as np

from pinchcast.model.designs import Designs, Stop
from pinchcast.model.knowledge import nominal
from pinchcast.model.objective import Objective
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Errors, Layouts
from pinchcast.solvers.annealing.robust import robust
from pinchcast.solvers.annealing.schedule import spacing_off_grid
from pinchcast.solvers.general.on_draws import SearchOnDraws
from pinchcast.solvers.shared.beamforming import with_best_beamformers
from pinchcast.solvers.shared.placement import Placement
from pinchcast.solvers.shared.robust import has_robust_kernels
from pinchcast.solvers.warm_starts.base import with_users
from pinchcast.solvers.warm_starts.penalties import with_constraints_detected


def under_uncertainty(
    system: System, layouts: Layouts, placement: Placement, grid: Grid, effort: float, continuous: bool
) -> Designs:
    """For each layout, a design that is no worse on draws than the one that ignores the uncertainty."""
    without_draws = functools.partial(placement.designs, system)
    plain = without_draws(nominal(layouts))
    if has_robust_kernels(system, layouts) or not len(layouts):
        return robust(system, layouts.without_others(), grid, plain, effort, continuous)
    search = SearchOnDraws(without_draws, grid, effort, spacing_off_grid(system) if continuous else None)
    layouts, errors, found = with_constraints_detected(system, layouts), layouts.errors, []
    for r in range(len(layouts)):
        layout, starts = layouts.part(r, r + 1), [plain[r : r + 1]]
        if errors.robust and (errors.position or errors.user):
            starts.append(_with_clusters(system, nominal(layout), grid, starts[0], effort, continuous))
        found.append(search.solve(system, layout, starts))
    return Designs.joined(found).replace(stop=np.full(len(found), Stop.BUDGET))


def _with_clusters(
    system: System, layout: Layouts, grid: Grid, plain: Designs, effort: float, continuous: bool
) -> Designs:
    """The positions that are robust for the least rate on the plain downlink, with this problem's best W."""
    simple = system.with_plain_waveguides
    simple = dataclasses.replace(simple, link="downlink", access="sdma", power_control=False)
    simple = with_users(simple, layout.users.shape[1], int(system.G))
    errors = Errors(layout.errors.position, layout.errors.user, robust=True)
    alone = dataclasses.replace(layout.without_others(), objective=Objective(), errors=errors)
    start = with_best_beamformers(simple, alone, plain.positions)
    found = robust(simple, alone, grid, start, effort, continuous)
    return with_best_beamformers(system, layout, found.positions)
