"""Simulated annealing on a grid: several annealing runs for each layout, of which the best is kept.

There are M waveguides with N antennas each, and K users. One run has these steps:

1. In a sweep, sample each antenna's grid point in turn, with probability ∝ exp(−Σₖ SINRₖ^(−p) / T). Then take
   a gradient step of the beamformer w.
2. Lower the temperature T, raise the soft-min exponent p, and repeat, as the ``Schedule`` says.
3. End with a local search on the true minimum of the SINRs.

For max-min of one group, the loop is in ``kernels/search/annealing.py``, and this file allocates its arrays.
Any other problem goes to the search on weighted rates (``fast/sweeps.py``).
"""

import math

import numpy as np

from pinchcast.kernels.paper import surrogate
from pinchcast.kernels.search import annealing
from pinchcast.kernels.search.heat_bath import Incumbent, gumbel_table
from pinchcast.model.designs import Designs, Stop
from pinchcast.model.draws import Stream
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.annealing.schedule import Schedule, spacing_off_grid
from pinchcast.solvers.fast import sweeps, weighted
from pinchcast.solvers.fast.grid_search import Batch, search_grid
from pinchcast.solvers.plan import plan_for


def annealed(
    system: System, layouts: Layouts, grid: Grid, schedule: Schedule, continuous: bool = False
) -> Designs:
    """The best design of the schedule's runs, for each layout.

    With ``continuous``, the local search goes between the grid points. It needs one group in line of sight.
    """
    if not plan_for(system, layouts.objective).is_one_stream:
        return weighted.search_layouts(system, layouts, grid, sweeps.anneal(system, layouts, grid, schedule))
    exponents, temperatures = schedule.steps(system)
    spacing = spacing_off_grid(system)

    def solve(batch: Batch) -> Designs:
        count, (M, N), K = len(batch.layouts), batch.points.shape[1:], len(batch.search.signal)
        work = annealing.Annealing(
            continuous=continuous,
            limits=np.array(system.limits(spacing if continuous else 0.0)),
            spacing=spacing,
            exponents=exponents,
            temperatures=temperatures,
            gumbel=gumbel_table(),
            states=batch.layouts.seeds(Stream.SOLVER),
            start=batch.points,
            w=batch.w[:, 0].copy(),
            positions=np.zeros((count, M, N)),
            trace=np.zeros((count, schedule.runs)),
            fallbacks=np.zeros(count, np.int64),
            incumbent=Incumbent(snr=np.zeros(1), point=np.zeros((M, N), np.int64), w=np.zeros(M, complex)),
            x=np.zeros((M, N)),
            steps=np.zeros((M, N)),
            scratch=np.zeros(max(K, M), complex),
        )
        annealing.anneal(batch.search, surrogate.new_surrogate(K), batch.arrays, work)
        positions, beamformer = np.sort(work.positions, axis=-1), work.w * math.sqrt(system.power)
        iterations, stop = np.full(count, schedule.runs), np.full(count, Stop.BUDGET)
        return Designs(positions, beamformer, work.trace, iterations, stop, work.fallbacks)

    return search_grid(system, layouts, grid, solve)
