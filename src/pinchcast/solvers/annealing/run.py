"""Simulated annealing of the least SINR on any grid.

``cool`` runs ``kernels/search/annealing.py`` batch by batch for the max-min of one group. It hands the
rest to ``fast/weighted.py``.
"""

import math

import numpy as np

from pinchcast.kernels.paper import surrogate
from pinchcast.kernels.search import annealing
from pinchcast.kernels.search.heat_bath import gumbel_table
from pinchcast.model.designs import Designs, Stop
from pinchcast.model.draws import Stream
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.annealing.schedule import Schedule, spacing_off_grid
from pinchcast.solvers.fast import sweeps, weighted
from pinchcast.solvers.fast.grid_search import Batch, search_grid
from pinchcast.solvers.plan import plan_for


def cool(
    system: System, layouts: Layouts, grid: Grid, schedule: Schedule, continuous: bool = False
) -> Designs:
    """Cool several times, and keep the best design. ``continuous`` is for line of sight and one group.

    A sweep redraws each antenna from the whole grid with probability ∝ exp(−Σₖ SINRₖ^(−p) / T), and then
    steps w. T falls while p rises. A cooling ends on the hard minimum, or with ``continuous`` in a search
    between the grid points.
    """
    if not plan_for(system, layouts.objective).is_one_message:
        return weighted.search_layouts(system, layouts, grid, sweeps.anneal(system, layouts, grid, schedule))
    exponents, temperatures = schedule.steps(system)
    spacing = spacing_off_grid(system)
    lowest, highest = np.array(system.limits(spacing if continuous else 0.0))

    def solve(batch: Batch) -> Designs:
        count, (M, N), K = len(batch.layouts), batch.points.shape[1:], len(batch.search.signal)
        run = annealing.Run(
            continuous=continuous,
            lowest=lowest,
            highest=highest,
            spacing=spacing,
            exponents=exponents,
            temperatures=temperatures,
            gumbel=gumbel_table(),
            states=batch.layouts.seeds(Stream.SOLVER),
            start=batch.points,
            w=batch.w[:, 0].copy(),
            positions=np.zeros((count, M, N)),
            trace=np.zeros((count, schedule.coolings)),
            fallbacks=np.zeros(count, np.int64),
            record_index=np.zeros((M, N), np.int64),
            record_w=np.zeros(M, complex),
            x=np.zeros((M, N)),
            steps=np.zeros((M, N)),
            scratch=np.zeros(max(K, M), complex),
        )
        annealing.anneal(batch.search, surrogate.new_surrogate(K), batch.scenes, run)
        return Designs(
            positions=np.sort(run.positions, axis=-1),
            beamformer=run.w * math.sqrt(system.power),
            trace=run.trace,
            iterations=np.full(count, schedule.coolings),
            stop=np.full(count, Stop.BUDGET),
            fallbacks=run.fallbacks,
        )

    return search_grid(system, layouts, grid, solve)
