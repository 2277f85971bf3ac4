"""Runs the kernels' search on weighted rates over layouts, and has the model check each result."""

import dataclasses

import numpy as np

from pinchcast.kernels.beamforming import multigroup
from pinchcast.kernels.search import table, weighted
from pinchcast.model.chain import completed, merits_of
from pinchcast.model.channel import Pinched, channel_of
from pinchcast.model.designs import Designs
from pinchcast.model.draws import Stream
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.fast.grid_search import Batch, from_beams, search_grid
from pinchcast.solvers.fast.sweeps import Method
from pinchcast.solvers.fast.translation import KernelDesign, Translation
from pinchcast.solvers.general.search import GeneralSearch
from pinchcast.solvers.shared.starts import positions_of

_AGREEMENT = 1e-6  # between the kernels' value and the model's
_RESCUE_EFFORT = 0.1  # of the general search, where the kernels end with NaN


def search_layouts(system: System, layouts: Layouts, grid: Grid, method: Method) -> Designs:
    """Apply the method to each layout, and end with the best W for its best design.

    Where the kernels' value is not the model's, as at an extreme SNR, that counts as a fallback, and the
    trace holds only the model's value.
    """

    def solve_one(batch: Batch, r: int) -> Designs:
        search, layout = batch.search, batch.layouts.part(r, r + 1)
        table.enter(search, batch.scenes, r)
        translation = Translation(system, layout, batch.scenes.groups[r, : layout.users.shape[1]])
        beams = multigroup.new_beams(search.channel, translation.smooth)
        beams.w[:] = np.eye(system.M) if translation.uplink else batch.w[r, : len(beams.w)]
        work = weighted.new_weighted(search, beams, translation.goal, layout.seeds(Stream.SOLVER))
        merits, stop = method(search, work, batch.points[r])
        merits[-1] = weighted.finish(search, work, work.best, multigroup.SHARP, multigroup.SHARPEST)
        translation.check()
        best, trace = work.best, translation.values(np.maximum.accumulate(merits))
        positions = np.minimum(positions_of(grid, best.point), system.ends[:, None])
        design = translation.for_model(
            KernelDesign(best.w, best.shares, best.back_off[0], best.order), positions
        )[None]
        if not (np.isfinite(design.beamformer).all() and best.point.min() >= 0):
            return dataclasses.replace(
                GeneralSearch(grid, _RESCUE_EFFORT).solve(system, layout), fallbacks=np.ones(1, np.int64)
            )
        channel = channel_of(system, layout.receivers, Pinched(design.positions))
        design = completed(system, layout, channel, design)
        (value,) = layout.objective.from_merits(merits_of(system, layout, channel, design))
        if np.isnan([trace[-1], value]).all() or layout.objective.agree(trace[-1:], value, trace, _AGREEMENT):
            return Designs.traced(design, trace, stop, beams.failures[0])
        # A stand-in has the kernels serve the other users, and that is no failure.
        stood_in = (batch.scenes.x[r] != layout.receivers.users[0, :, 0]).any()
        return Designs.traced(design, np.full(len(trace), value), stop, beams.failures[0] + (not stood_in))

    def solve(batch: Batch) -> Designs:
        if not len(batch.layouts):
            return Designs.exact(positions_of(grid, batch.points), from_beams(batch.w))
        return Designs.joined([solve_one(batch, r) for r in range(len(batch.layouts))])

    return search_grid(system, layouts, grid, solve)
