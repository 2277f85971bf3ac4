"""Runs the search on weighted rates over layouts."""

import numpy as np

from pinchcast.kernels.beamforming import multigroup
from pinchcast.kernels.search import table, weighted
from pinchcast.model.access import values_of
from pinchcast.model.channel import Pinched, channel_of
from pinchcast.model.designs import Designs
from pinchcast.model.draws import Stream
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.fast.aim import Aim
from pinchcast.solvers.fast.grid_search import Batch, from_beams, search_grid
from pinchcast.solvers.fast.sweeps import Method
from pinchcast.solvers.shared.starts import positions_of

_ROUNDING = 1e-2


def search_layouts(system: System, layouts: Layouts, grid: Grid, method: Method) -> Designs:
    """Apply the method to each layout, and end with the best W for its best design."""

    def solve_one(batch: Batch, r: int) -> Designs:
        search, layout = batch.search, batch.layouts.part(r, r + 1)
        table.enter(search, batch.scenes, r)
        aim = Aim(system, layout, batch.scenes.groups[r, : layout.users.shape[1]])
        beams = multigroup.new_beams(search.channel, aim.smooth)
        beams.w[:] = np.eye(system.M) if aim.uplink else batch.w[r, : len(beams.w)]
        work = weighted.new_weighted(search, beams, aim.goal, layout.seeds(Stream.SOLVER))
        merits, stop = method(search, work, batch.points[r])
        merits[-1] = weighted.finish(search, work, work.best, multigroup.SHARP, multigroup.SHARPEST)
        aim.check()
        aim.smooth.shares[:], aim.goal.state["noise"] = work.best.shares, work.best.noise
        channel = search.channel * np.sqrt(layout.searched.noise[0] / system.power)[:, None]
        positions = np.minimum(positions_of(grid, work.best.point), system.ends[:, None])[None]
        w, trace = aim.beamformer(work.best.w, channel)[None], aim.values(np.maximum.accumulate(merits))
        value = values_of(system, layout, positions, w)[0]
        # For a receiver that nothing reaches, the kernels use a faint channel in place of none.
        all_reached = channel_of(system, layout.searched, Pinched(positions)).any(axis=-1).all()
        if not all_reached or np.isclose(value, trace[-1], _ROUNDING, _ROUNDING):
            trace[trace == trace[-1]] = value
        return Designs(
            positions=positions,
            beamformer=w,
            trace=trace[None],
            iterations=np.array([len(merits)]),
            stop=np.array([stop], np.int64),
            fallbacks=beams.failures,
        )

    def solve(batch: Batch) -> Designs:
        if not len(batch.layouts):
            return Designs.exact(positions_of(grid, batch.points), from_beams(batch.w))
        return Designs.joined([solve_one(batch, r) for r in range(len(batch.layouts))])

    return search_grid(system, layouts, grid, solve)
