"""Exhaustive search for the highest least SNR on the grid: the reference for small cases.

A placement puts N antennas on each of M waveguides, at any of L grid points that keep the least spacing. The
search scores every placement by the least SNR of the K users, in double precision, and keeps the best
(``kernels/search/exhaustive.py``). For M = 1 that is the optimum. For M > 1, the beamformer w comes from the
semidefinite relaxation (SDR). The result is then the optimum wherever the relaxation is tight, and otherwise
the best of several local searches for w.
"""

import math
from decimal import Decimal

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.designs import Designs
from pinchcast.model.draws import Stream
from pinchcast.model.system import System
from pinchcast.model.traits import Options, with_traits
from pinchcast.model.users import Layouts
from pinchcast.solvers.shared.starts import positions_of

# Larger searches are refused, because they would take too long.
MAX_PLACEMENTS = 2 * 10**8  # for one waveguide
MAX_PLACEMENTS_WITH_BEAMFORMER = 10**6  # for several, where a placement may need its own beamformer


def placements(system: System) -> int:
    """The number of feasible placements on the grid."""
    grid, N = system.grid, system.N
    return math.prod(math.comb(int(size) - (N - 1) * (grid.gap - 1), N) for size in grid.rows(system.M)[1])


def _check(system: System, options: Options) -> None:
    count, limit = placements(system), MAX_PLACEMENTS if system.M == 1 else MAX_PLACEMENTS_WITH_BEAMFORMER
    if count > limit:
        shown = f"{count:,}" if count < 10**15 else f"{Decimal(count):.2e}"
        raise UsageError(
            f"algo=exhaustive would try {shown} placements per layout for M={system.M}, N={system.N} and "
            f"L={system.L}; the limit is {limit:,}. Lower them, or use algo=anneal."
        )


@with_traits(
    batched=True,
    lacks=("groups", "robust", "objective", "uplink", "band", "general"),
    releases_gil=lambda options: True,
    work=lambda system, options: placements(system) * (20.0 if system.M == 1 else 2000.0),
    check=_check,
)
def solve(system: System, layouts: Layouts) -> Designs:
    """Find the best placement on the grid.

    Args:
        system: The room, the waveguides and the transmit power.
        layouts: R layouts of K users.

    Returns:
        For R layouts, the positions (R, M, N) in metres and the beamformers (R, M) in √W.
    """
    from pinchcast.kernels.search import table
    from pinchcast.kernels.search.exhaustive import try_all
    from pinchcast.solvers.fast.grid_search import Batch, search_grid

    grid, (M, N, K) = system.grid, (system.M, system.N, system.K)
    terms, sums = np.zeros((M, grid.size, K), complex), np.zeros((M * N + 1, K), complex)

    def try_batch(batch: Batch) -> Designs:
        search, points, w = batch.search, batch.points, batch.w[:, 0]
        states, fallbacks = batch.layouts.seeds(Stream.SOLVER), np.zeros(len(w), np.int64)
        for r in range(len(w)):
            table.load_layout(search, batch.arrays, r)
            search.w[:] = w[r] if M > 1 else 1
            fallbacks[r] = try_all(search, terms, sums, states[r : r + 1], points[r], w[r])
        return Designs.exact(positions_of(grid, points), w * math.sqrt(system.power), fallbacks)

    return search_grid(system, layouts, grid, try_batch)
