"""Our best solver: simulated annealing of a soft minimum, on the grid or off it."""

import math
from typing import Annotated

import numpy as np

from pinchcast.model.draws import Stream
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.settings import Range
from pinchcast.solvers.contract import Designs, Options, Stop, random_starts, with_traits

_SCANS = {False: 18_000, True: 6_000}  # at effort 1, on the grid and off it
_TEMPERATURES = {False: (0.65, 0.13), True: (0.3, 0.03)}  # first and last, in ln SNR times the antennas
_SWEEPS = 60  # of the longest cooling at effort 1
_QUENCH = (3, 3, 4, 4, 5, 5, 6, 7)  # squarings of the sweeps at zero temperature
_MAX_FINE_POINTS = 2**17
_ROUNDING_MARGIN = 1e-5  # m; a plan that is printed to 0.01 mm still keeps the spacing


def _grid(system: System, options: Options) -> Grid:
    """The paper's grid, or for ``continuous`` a grid of about λ/10 from which the polish starts."""
    if not options["continuous"]:
        return system.grid
    spacing = _spacing(system)
    gap = max(1, min(5, math.floor(_MAX_FINE_POINTS * spacing / system.Dx)))
    step = max(spacing / gap, system.Dx / _MAX_FINE_POINTS)
    return Grid(math.floor(system.Dx / step + 1e-9) + 1, step, gap)


def _spacing(system: System) -> float:
    return min(system.spacing + _ROUNDING_MARGIN, system.Dx / max(1, system.N - 1 + 1e-12))


def _coolings(system: System, effort: float, continuous: bool) -> tuple[int, int]:
    """How many coolings, and the sweeps of each. More effort buys both longer coolings and more of them.

    Few antennas settle quickly, so they get many short coolings. Scans of a short grid are cheap.
    """
    antennas = system.M * system.N
    scans = _SCANS[continuous] * (1 if continuous else min(3, max(1, 200 / system.L)))
    sweeps = effort * max(_SWEEPS, scans / antennas)
    count = max(1, round(sweeps / (min(_SWEEPS, 2 * antennas) * max(1, math.sqrt(effort)))))
    return count, max(1, round(sweeps / count))


def _work(system: System, options: Options) -> float:
    count, sweeps = _coolings(system, options["effort"], options["continuous"])
    return (
        4.0 * count * (sweeps + len(_QUENCH)) * system.M * system.N * system.K * _grid(system, options).size
    )


@with_traits(
    batched=True,
    grid=_grid,
    uses_L=lambda options: not options["continuous"],
    releases_gil=lambda options: True,
    work=_work,
)
def solve(
    system: System,
    layouts: Layouts,
    *,
    effort: Annotated[float, Range(0.001, 1000)] = 1.0,
    continuous: bool = False,
) -> Designs:
    """Cool several times and keep the best design; an iteration is one cooling, and time grows as ``effort``.

    A sweep redraws each antenna from the whole grid with probability ∝ exp(−Σₖ SNRₖ^(−p) / T), and then
    steps w. T falls while p rises. A cooling ends on the hard minimum, or with ``continuous`` in a search
    between the grid points.
    """
    from pinchcast.kernels import cooling, objective, table
    from pinchcast.kernels.softmin import gumbel_table

    M, N, K, count = system.M, system.N, system.K, len(layouts)
    grid = _grid(system, {"continuous": continuous})
    coolings, sweeps = _coolings(system, effort, continuous)
    hot, cold = _TEMPERATURES[continuous]
    progress = (np.arange(sweeps) + 0.5) / sweeps
    run = cooling.Run(
        continuous, system.Dx, _spacing(system),
        np.concatenate([1 + (3 * progress).astype(np.int64), _QUENCH]),
        np.concatenate([hot * (cold / hot) ** progress / (M * N), np.zeros(len(_QUENCH))]),
        gumbel_table(), layouts.seeds(Stream.SOLVER), *random_starts(system, layouts, grid),
        np.zeros((count, M, N)), np.zeros((count, coolings)), np.zeros(count, np.int64),
        np.zeros((M, N), np.int64), np.zeros(M, complex), np.zeros((M, N)), np.zeros((M, N)),
        np.zeros(max(K, M), complex),
    )  # fmt: skip
    cooling.anneal(
        table.new_search(system, grid), objective.new_objective(K), table.scenes(system, layouts), run
    )
    iterations, stop = np.full(count, coolings), np.full(count, Stop.BUDGET)
    w = run.w * math.sqrt(system.power)
    return Designs(np.sort(run.positions, axis=-1), w, run.trace, iterations, stop, run.fallbacks)
