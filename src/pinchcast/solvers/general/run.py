"""Runs the general search over layouts, with as many sweeps as the effort allows."""

import math

import numpy as np

from pinchcast.model.chain import completed, values_of
from pinchcast.model.channel import Pinched, channel_of
from pinchcast.model.designs import Designs, Variables
from pinchcast.model.draws import Stream
from pinchcast.model.results import Stop
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.general import search
from pinchcast.solvers.shared.starts import start_designs

_WORK = 1.05e7  # at effort 1, in received powers that are computed
_WORK_PER_MOVE = 8_000  # what a move costs besides those
_MOVES_PER_TUNING = 6  # the steps of L-BFGS after a waveguide take as long as so many moves
_FEWEST_SWEEPS, _LONGEST_COOLING = 4, 40


def general_search(
    system: System, layouts: Layouts, grid: Grid, effort: float, spacing: float | None = None
) -> Designs:
    """The best of several coolings from the shared start. With a ``spacing``, each ends off the grid."""
    per_move = _WORK_PER_MOVE + search.POINTS_AT_ONCE * layouts.receivers.users.shape[1] * system.G
    sweeps = max(_FEWEST_SWEEPS, effort * _WORK / (per_move * system.M * (system.N + _MOVES_PER_TUNING)))
    coolings, starts = math.ceil(sweeps / _LONGEST_COOLING), start_designs(system, layouts, grid)

    def solve(layout: Layouts, start: Variables) -> Designs:
        rng, found = np.random.default_rng(layout.seeds(Stream.SOLVER)), []
        allowed = system.allowed_beamformers
        for cooling in range(coolings if allowed is None else max(coolings, len(allowed))):
            if allowed is not None:
                start = Variables(start.positions, allowed[cooling % len(allowed)] * math.sqrt(system.power))
            design = search.annealed(system, layout, grid, start, round(sweeps / coolings), rng)
            if spacing is not None:
                pinched = Pinched(design.positions[None])
                channel = channel_of(system, layout.receivers, pinched)[0]
                design = search.tuned(system, layout, pinched, channel, design, spacing=spacing)
            found.append(design[None])
        merits = layout.objective.to_merits(
            np.concatenate([values_of(system, layout, each) for each in found])
        )
        best = found[merits.argmax()]
        best = completed(system, layout, channel_of(system, layout.receivers, Pinched(best.positions)), best)
        return Designs.traced(best, layout.objective.from_merits(np.maximum.accumulate(merits)), Stop.BUDGET)

    if not len(layouts):
        return Designs.exact(starts.positions, starts.beamformer)
    return Designs.joined([solve(layouts.part(r, r + 1), starts[r]) for r in range(len(layouts))])
