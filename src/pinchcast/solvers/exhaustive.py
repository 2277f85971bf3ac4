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
from pinchcast.solvers.kernels import table
from pinchcast.solvers.kernels.beamformer import best_beamformer
from pinchcast.solvers.kernels.jit import kernel
from pinchcast.solvers.kernels.objective import Objective, new_objective
from pinchcast.solvers.kernels.scalar import abs2, copy

MAX_PLACEMENTS = 2 * 10**8  # for one waveguide
MAX_PLACEMENTS_WITH_BEAMFORMER = 10**6  # for several, where a placement may need its own beamformer
_STARTS = 8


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
        fallbacks[r] = _enumerate(
            search, new_objective(K), terms, sums, np.zeros(K), states[r : r + 1], index[r], w[r]
        )
    designs = Designs.exact(index * grid.step, w * math.sqrt(system.power))
    return dataclasses.replace(designs, fallbacks=fallbacks)


@kernel
def _enumerate(
    s: table.Search,
    f: Objective,
    terms: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
    state: np.ndarray,
    index: np.ndarray,
    w: np.ndarray,
) -> int:
    """Count placements like an odometer; ``sums[a]`` adds up the antennas before a on its guide."""
    M, N, K = s.terms.shape
    for m in range(M):
        for point in range(s.size):
            table.exact_terms(s, m, point * s.step, terms[m, point])
    best, failures, last = -1.0, 0, M * N - 1
    antenna, s.point[0, 0] = 0, -1
    while antenna >= 0:
        m, n = divmod(antenna, N)
        if antenna < last:
            s.point[m, n] += 1
            if s.point[m, n] >= s.size - (N - 1 - n) * s.gap:
                antenna -= 1
                continue
            for k in range(K):
                s.channel[k, m] = sums[antenna, k] + terms[m, s.point[m, n], k]
                sums[antenna + 1, k] = s.channel[k, m] if n + 1 < N else 0
            antenna += 1
            s.point[antenna // N, antenna % N] = s.point[m, n] + s.gap - 1 if n + 1 < N else -1
            continue
        row, before, channel = terms[m], sums[last], s.channel
        for point in range(s.point[m, n] + 1, s.size):
            snr = math.inf  # no beamformer gives a user more than the norm of its channel
            for k in range(K):
                channel[k, m] = before[k] + row[point, k]
                alone = 0.0
                for other in range(M):
                    alone += abs2(channel[k, other])
                snr = min(snr, alone)
                if snr <= best:
                    break
            if snr > best and M > 1:
                snr, failed = best_beamformer(channel, f, _STARTS, state, s.w, weights)
                failures += failed
            if snr > best:
                best, s.point[m, n] = snr, point
                for other in range(M):
                    copy(s.point[other], index[other])
                    w[other] = s.w[other] if M > 1 else 1
        antenna -= 1
    return failures
