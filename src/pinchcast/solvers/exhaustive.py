"""Tries every placement on the grid: the yardstick for small cases."""

import dataclasses
import math
from decimal import Decimal

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.draws import Stream
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.contract import Designs, Options, with_traits

MAX_PLACEMENTS = 2 * 10**8  # for one waveguide
MAX_PLACEMENTS_WITH_BEAMFORMER = 10**6  # for several, where a placement may need its own beamformer


def placements(system: System) -> int:
    """The number of feasible placements on the grid."""
    return math.comb(system.grid.slack(system.N) + system.N, system.N) ** system.M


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
    releases_gil=lambda options: True,
    work=lambda system, options: placements(system) * (20.0 if system.M == 1 else 2000.0),
    check=_check,
)
def solve(system: System, layouts: Layouts) -> Designs:
    """The best placement on the grid, searched in double precision.

    For M = 1 that is the optimum. For M > 1, w comes from the semidefinite relaxation, so it is the
    optimum wherever that is tight, and otherwise rests on several local searches for w.
    """
    from pinchcast.kernels import table
    from pinchcast.kernels.enumeration import try_all
    from pinchcast.kernels.objective import new_objective

    grid, count, (M, N, K) = system.grid, len(layouts), (system.M, system.N, system.K)
    index, w, fallbacks = (
        np.zeros((count, M, N), np.int64),
        np.ones((count, M), complex),
        np.zeros(count, int),
    )
    search, scenes = table.new_search(system, grid), table.scenes(system, layouts)
    terms, sums = np.zeros((M, grid.size, K), complex), np.zeros((M * N + 1, K), complex)
    states = layouts.seeds(Stream.SOLVER)
    for r in range(count):
        table.enter(search, scenes, r)
        fallbacks[r] = try_all(
            search, new_objective(K), terms, sums, np.zeros(K), states[r : r + 1], index[r], w[r]
        )
    designs = Designs.exact(index * grid.step, w * math.sqrt(system.power))
    return dataclasses.replace(designs, fallbacks=fallbacks)
