"""Element-wise search on weighted rates, for any objective: runs it on each layout, and checks its result.

The search moves one antenna at a time on the grid. It scores a move by a weighted sum over the users, whose
weights are the objective's gradient (``kernels/search/weighted.py``). For each layout:

1. Translate the problem for the kernels, and tabulate the channel on the grid.
2. Run the ``method``, which is annealing or greedy sweeps (``sweeps.py``).
3. Optimise the beamformer W of its best design, at a high soft-min exponent p.
4. Score that design with the model. If the kernels ended with NaN, report a numerical failure.
"""

import numpy as np

from pinchcast.kernels.beamforming import multigroup
from pinchcast.kernels.search import table, weighted
from pinchcast.model.chain import completed, merits_of
from pinchcast.model.channel import Pinched, channel_of
from pinchcast.model.designs import Designs, no_designs
from pinchcast.model.draws import Stream
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.fast.grid_search import Batch, search_grid
from pinchcast.solvers.fast.sweeps import Method
from pinchcast.solvers.fast.translation import KernelDesign, Translation
from pinchcast.solvers.shared.fallbacks import require_finite
from pinchcast.solvers.shared.starts import positions_of

_AGREEMENT = 1e-6  # the kernels' value and the model's may differ by this much


def search_layouts(system: System, layouts: Layouts, grid: Grid, method: Method) -> Designs:
    """Apply the method to each layout, and end with the best W for its best design.

    Where the kernels' value is not the model's, as at an extreme SNR, that counts as a fallback, and the
    trace holds only the model's value.
    """

    def solve_one(batch: Batch, r: int) -> Designs:
        search, layout = batch.search, batch.layouts.part(r, r + 1)
        table.load_layout(search, batch.arrays, r)
        translation = Translation(system, layout, batch.arrays.groups[r, : layout.users.shape[1]])
        beams = multigroup.new_beams(search.channel, translation.smooth)
        beams.w[:] = np.eye(system.M) if translation.uplink else batch.w[r, : len(beams.w)]
        work = weighted.new_weighted(search, beams, translation.goal, layout.seeds(Stream.SOLVER))
        merits, stop = method(search, work, batch.points[r])
        merits[-1] = weighted.finish(search, work, work.best, multigroup.HIGH_P, multigroup.HIGHEST_P)
        translation.check()
        best, trace = work.best, translation.values(np.maximum.accumulate(merits))
        positions = np.minimum(positions_of(grid, best.point), system.ends[:, None])
        found = KernelDesign(best.w, best.log_odds, best.back_off[0], best.order)
        design = require_finite(translation.for_model(found, positions)[None])
        if best.point.min() < 0:
            raise FloatingPointError("The kernels have found no design with a value.")
        channel = channel_of(system, layout.receivers, Pinched(design.positions))
        design = completed(system, layout, channel, design)
        (value,) = layout.objective.from_merits(merits_of(system, layout, channel, design))
        if np.isnan([trace[-1], value]).all() or layout.objective.agree(trace[-1:], value, trace, _AGREEMENT):
            return Designs.traced(design, trace, stop, beams.failures[0])
        # The values also differ if an unreached user was replaced (``unreached.py``). That is no failure.
        substituted = (batch.arrays.x[r] != layout.receivers.users[0, :, 0]).any()
        failures = beams.failures[0] + (0 if substituted else 1)
        return Designs.traced(design, np.full(len(trace), value), stop, failures)

    def solve(batch: Batch) -> Designs:
        found = [solve_one(batch, r) for r in range(len(batch.layouts))]
        return Designs.joined(found or [no_designs(system)])

    return search_grid(system, layouts, grid, solve)
