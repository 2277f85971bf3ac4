"""Element-wise search on weighted rates, for any objective: runs it on each layout, and checks its result.

The search moves one antenna at a time on the grid. It scores a move by a weighted sum over the users, whose
weights are the objective's gradient (``kernels/search/weighted.py``). For each layout:

1. Translate the problem for the kernels, and tabulate the channel on the grid.
2. Run the ``method``, which is annealing or greedy sweeps (``sweeps.py``).
3. Optimise the beamformer W of its best design, at a high soft-min exponent p.
   If the kernels ended with NaN, report a numerical failure.

The model then scores the designs of all layouts together.
"""

import numpy as np

from pinchcast.kernels.beamforming import multigroup
from pinchcast.kernels.search import table, weighted
from pinchcast.model.chain import completed, merits_of
from pinchcast.model.channel import channel_of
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
    """Apply the method to each layout, and end with the best W for its best design."""

    def solve_one(batch: Batch, r: int, seed: np.uint64) -> Designs:
        search, layout = batch.search, batch.layouts.part(r, r + 1)
        table.load_layout(search, batch.arrays, r)
        translation = Translation(system, layout, batch.arrays.groups[r, : layout.users.shape[1]])
        beams = multigroup.new_beams(search.channel, translation.smooth)
        beams.w[:] = np.eye(system.M) if translation.uplink else batch.w[r, : len(beams.w)]
        work = weighted.new_weighted(search, beams, translation.goal, np.array([seed]))
        merits, stop = method(search, work, batch.points[r])
        merits[-1] = weighted.finish(search, work, work.best, multigroup.HIGH_P, multigroup.HIGHEST_P)
        translation.check()
        best, trace = work.best, translation.values(np.maximum.accumulate(merits))
        positions = np.minimum(positions_of(grid, best.point), system.ends[:, None])
        found = KernelDesign(best.w, best.log_odds, best.back_off[0], best.order)
        design = require_finite(translation.for_model(found, positions)[None])
        if best.point.min() < 0:
            raise FloatingPointError("The kernels have found no design with a value.")
        return Designs.traced(design, trace, stop, beams.failures[0])

    def solve(batch: Batch) -> Designs:
        found = [solve_one(batch, r, seed) for r, seed in enumerate(batch.layouts.seeds(Stream.SOLVER))]
        return _checked(system, batch, Designs.joined(found)) if found else no_designs(system)

    return search_grid(system, layouts, grid, solve)


def _checked(system: System, batch: Batch, designs: Designs) -> Designs:
    """The completed designs, after a comparison of the kernels' values with the model's.

    Where those differ, as at an extreme SNR, that counts as a fallback, and the trace holds only the model's.
    """
    layouts, objective, trace = batch.layouts, batch.layouts.objective, designs.trace
    channel = channel_of(system, layouts.receivers, designs.pinched)
    designs = completed(system, layouts, channel, designs)
    values = objective.from_merits(merits_of(system, layouts, channel, designs))[:, None]
    ends = np.take_along_axis(trace, designs.iterations[:, None] - 1, axis=1)
    agree = objective.agree(ends, values, trace, _AGREEMENT) | (np.isnan(ends) & np.isnan(values))
    # The values also differ if an unreached user was replaced (``unreached.py``). That is no failure.
    substituted = (batch.arrays.x != layouts.receivers.users[..., 0]).any(axis=1)
    failed = ~(agree[:, 0] | substituted)
    return designs.replace(trace=np.where(agree, trace, values), fallbacks=designs.fallbacks + failed)
