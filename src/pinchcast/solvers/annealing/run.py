"""Simulated annealing of the least SINR on any grid.

``cool`` turns a schedule into a temperature and an exponent p for each sweep, and runs the kernels batch by
batch: ``kernels/positions/annealing.py`` for one group, and ``multi_beam.py`` beside it for several.
"""

import math

import numpy as np

from pinchcast.kernels import surrogate
from pinchcast.kernels.positions import annealing, multi_beam, table
from pinchcast.kernels.positions.heat_bath import gumbel_table
from pinchcast.model.designs import Designs
from pinchcast.model.draws import Stream
from pinchcast.model.results import Stop
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.annealing.schedule import QUENCH, Schedule, spacing_off_grid
from pinchcast.solvers.shared.grid_search import Batch, from_beams, search_grid

_BEAMFORMER_STEPS = 3  # of W, after each waveguide


def cool(
    system: System, layouts: Layouts, grid: Grid, schedule: Schedule, continuous: bool = False
) -> Designs:
    """Cool several times, and keep the best design. ``continuous`` is for line of sight and one group.

    A sweep redraws each antenna from the whole grid with probability ∝ exp(−Σₖ SINRₖ^(−p) / T), and then
    steps w. T falls while p rises. A cooling ends on the hard minimum, or with ``continuous`` in a search
    between the grid points.
    """
    progress = (np.arange(schedule.sweeps) + 0.5) / schedule.sweeps
    antennas = system.N * (1 if system.combining == "select" else system.M)
    quench = QUENCH[: schedule.quench]
    exponents = np.concatenate(
        [
            np.take(schedule.exponents, (len(schedule.exponents) * progress).astype(np.int64)),
            np.array(quench, np.int64),
        ]
    )
    hot, cold = schedule.temperatures
    temperatures = np.concatenate([hot * (cold / hot) ** progress / antennas, np.zeros(len(quench))])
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
            noise=gumbel_table(),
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
        if system.G == 1:
            annealing.anneal(batch.search, surrogate.new_surrogate(K), batch.scenes, run)
        else:
            _cool_groups(batch, run)
        return Designs(
            positions=np.sort(run.positions, axis=-1),
            beamformer=(run.w if system.G == 1 else from_beams(batch.w)) * math.sqrt(system.power),
            trace=run.trace,
            iterations=np.full(count, schedule.coolings),
            stop=np.full(count, Stop.BUDGET),
            fallbacks=run.fallbacks,
        )

    return search_grid(system, layouts, grid, solve)


def _cool_groups(batch: Batch, run: annealing.Run) -> None:
    """Fill in the results of ``run``, but put the beamformers in ``batch.w``."""
    search = batch.search
    streams = multi_beam.new_streams(search, batch.w.shape[1], run.noise)
    for r, trace in enumerate(run.trace):
        table.enter(search, batch.scenes, r)
        streams.beams.smooth.groups[:], streams.state[0], best = batch.scenes.groups[r], run.states[r], -1.0
        for number in range(len(trace)):
            least = multi_beam.cool(
                search, streams, run.start[r], run.exponents, run.temperatures, _BEAMFORMER_STEPS, run.x
            )
            if least > best:
                best, run.positions[r], batch.w[r] = (
                    least,
                    np.minimum(run.x, run.highest[:, None]),
                    streams.beams.w,
                )
            trace[number] = math.log1p(best) / math.log(2)
