"""Runs the search on weighted rates (``kernels/positions/weighted.py``) over layouts.

Neither of its two scans is always the better one, so both are tried on each layout:

- ``anneal`` gives each a short trial cooling, and spends the rest of its effort on the winner.
- ``ao`` sweeps without noise, with one scan until it stalls and then with the other.
"""

import math
from collections.abc import Callable

import numpy as np

from pinchcast.kernels.beamforming import multigroup
from pinchcast.kernels.positions import table, weighted
from pinchcast.kernels.positions.weighted import FIXED, FOLLOWING, Weighted
from pinchcast.model.designs import Designs
from pinchcast.model.draws import Stream
from pinchcast.model.rate import rate
from pinchcast.model.results import Stop
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.annealing.schedule import Schedule
from pinchcast.solvers.shared.grid_search import Batch, from_beams, search_grid
from pinchcast.solvers.shared.starts import positions_of

# From the state and one layout's first grid points to the merit after each iteration, and why it stopped.
_Method = Callable[[table.Search, Weighted, np.ndarray], tuple[list[float], Stop]]
_AO_EXPONENT = {FOLLOWING: 16, FIXED: 8}  # the soft minimum's p
_AO_PATIENCE = 3  # sweeps without a gain; the weights need some to settle
_AO_START = Schedule(coolings=1, sweeps=5, temperatures=(0, 0), exponents=(16,), quench=1)
_SNR_LIMITS = (3.0, 1000.0)  # in the first and the last sweep before the quench


def anneal(system: System, layouts: Layouts, grid: Grid, schedule: Schedule) -> Designs:
    """The best of the schedule's coolings. An iteration is one of them."""
    trial, full = (_steps(system, each) for each in (schedule.trial(), schedule))

    def method(search: table.Search, work: Weighted, start: np.ndarray) -> tuple[list[float], Stop]:
        tried, merits = np.zeros((2, schedule.trial().coolings)), np.zeros(schedule.coolings)
        for scan in (FOLLOWING, FIXED):
            weighted.cool(search, work, scan, start, trial, tried[scan])
        weighted.cool(search, work, int(tried.mean(axis=1).argmax()), start, full, merits)
        return list(np.maximum(merits, tried.max())), Stop.BUDGET

    return _search(system, layouts, grid, method)


def alternate(system: System, layouts: Layouts, max_iterations: int, tolerance: float) -> Designs:
    """Element-wise search. An iteration is one sweep, after a few at a lower power."""

    def method(search: table.Search, work: Weighted, start: np.ndarray) -> tuple[list[float], Stop]:
        merits: list[float] = []
        weighted.cool(search, work, FOLLOWING, start, _steps(system, _AO_START), np.zeros(1))
        for scan, p in _AO_EXPONENT.items():
            weighted.place(search, work, work.best.point, work.best.w)
            weighted.begin(work)
            best, idle = work.record.merit[0], 0
            while idle < _AO_PATIENCE and len(merits) < max_iterations:
                merits.append(weighted.sweep(search, work, scan, p, 0.0))
                best, idle = (merits[-1], 0) if merits[-1] > best + tolerance else (best, idle + 1)
            merits[-1] = weighted.finish(search, work, p, multigroup.SHARP)
        return merits, Stop.CONVERGED if idle == _AO_PATIENCE else Stop.MAX_ITERATIONS

    return _search(system, layouts, system.grid, method)


def _steps(system: System, schedule: Schedule) -> weighted.Steps:
    limits = np.append(np.geomspace(*_SNR_LIMITS, schedule.sweeps), np.full(schedule.quench, math.inf))
    return weighted.Steps(*schedule.steps(system), snr_limits=limits)


def _search(system: System, layouts: Layouts, grid: Grid, method: _Method) -> Designs:
    """Apply the method to each layout, and end with the best W for its best design."""

    def solve(batch: Batch) -> Designs:
        search, scenes, found = batch.search, batch.scenes, []
        beams = multigroup.new_beams(search.channel, np.zeros(len(search.signal), np.int64), system.G)
        work = weighted.new_weighted(search, beams)
        for r, seed in enumerate(batch.layouts.seeds(Stream.SOLVER)):
            table.enter(search, scenes, r)
            beams.smooth.groups[:], work.state[0], work.best.merit[0] = scenes.groups[r], seed, -math.inf
            beams.failures[0] = 0
            merits, stop = method(search, work, batch.points[r])
            for kept, best in zip(work.record, work.best, strict=True):
                kept[:] = best
            merits[-1] = weighted.finish(search, work, multigroup.SHARP, multigroup.SHARPEST)
            positions = np.minimum(positions_of(grid, work.best.point), system.ends[:, None])
            found.append(
                Designs(
                    positions=positions[None],
                    beamformer=from_beams(work.best.w[None]) * math.sqrt(system.power),
                    trace=rate(np.exp2(np.maximum.accumulate(merits)))[None],
                    iterations=np.array([len(merits)]),
                    stop=np.array([stop], np.int64),
                    fallbacks=beams.failures.copy(),
                )
            )
        if not found:
            return Designs.exact(positions_of(grid, batch.points), from_beams(batch.w))
        return Designs.joined(found)

    return search_grid(system, layouts, grid, solve)
