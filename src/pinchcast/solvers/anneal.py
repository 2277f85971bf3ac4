"""Our best solver: simulated annealing of a soft minimum, on the grid or off it."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from pinchcast.model.draws import Stream
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.settings import Range
from pinchcast.solvers.contract import Designs, Options, Stop, random_starts, with_traits
from pinchcast.solvers.kernels import objective, table
from pinchcast.solvers.kernels.beamformer import refine
from pinchcast.solvers.kernels.jit import kernel
from pinchcast.solvers.kernels.polish import polish
from pinchcast.solvers.kernels.scalar import copy, normalise, random_normal
from pinchcast.solvers.kernels.scan import sweep
from pinchcast.solvers.kernels.softmin import gumbel_table, heat_bath_sweep, soft_transmit

_SCANS = {False: 18_000, True: 6_000}  # at effort 1, on the grid and off it
_TEMPERATURES = {False: (0.65, 0.13), True: (0.3, 0.03)}  # first and last, in ln SNR times the antennas
_SWEEPS = 60  # of the longest cooling at effort 1
_QUENCH = (3, 3, 4, 4, 5, 5, 6, 7)  # squarings of the sweeps at zero temperature
_MAX_FINE_POINTS = 2**17
_ROUNDING_MARGIN = 1e-5  # m; a plan that is printed to 0.01 mm still keeps the spacing


class _Run(NamedTuple):
    """The schedule, the results for R layouts, and working space."""

    continuous: bool
    length: float
    spacing: float
    squarings: np.ndarray  # (sweeps,)
    temperatures: np.ndarray  # (sweeps,)
    noise: np.ndarray
    states: np.ndarray  # (R,)
    start: np.ndarray  # (R, M, N) grid points
    w: np.ndarray  # (R, M) the start, and later the result
    positions: np.ndarray  # (R, M, N)
    trace: np.ndarray  # (R, coolings)
    fallbacks: np.ndarray  # (R,)
    record_index: np.ndarray  # (M, N) the best design of one cooling
    record_w: np.ndarray  # (M,)
    x: np.ndarray  # (M, N)
    steps: np.ndarray  # (M, N)
    scratch: np.ndarray  # (max(K, M),)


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
    M, N, K, count = system.M, system.N, system.K, len(layouts)
    grid = _grid(system, {"continuous": continuous})
    coolings, sweeps = _coolings(system, effort, continuous)
    hot, cold = _TEMPERATURES[continuous]
    progress = (np.arange(sweeps) + 0.5) / sweeps
    run = _Run(
        continuous, system.Dx, _spacing(system),
        np.concatenate([1 + (3 * progress).astype(np.int64), _QUENCH]),
        np.concatenate([hot * (cold / hot) ** progress / (M * N), np.zeros(len(_QUENCH))]),
        gumbel_table(), layouts.seeds(Stream.SOLVER), *random_starts(system, layouts, grid),
        np.zeros((count, M, N)), np.zeros((count, coolings)), np.zeros(count, np.int64),
        np.zeros((M, N), np.int64), np.zeros(M, complex), np.zeros((M, N)), np.zeros((M, N)),
        np.zeros(max(K, M), complex),
    )  # fmt: skip
    _anneal(table.new_search(system, grid), objective.new_objective(K), table.scenes(system, layouts), run)
    iterations, stop = np.full(count, coolings), np.full(count, Stop.BUDGET)
    w = run.w * math.sqrt(system.power)
    return Designs(np.sort(run.positions, axis=-1), w, run.trace, iterations, stop, run.fallbacks)


@kernel
def _anneal(s: table.Search, f: objective.Objective, scenes: table.Scenes, run: _Run) -> None:
    M = len(s.w)
    for r in range(len(run.trace)):
        table.enter(s, scenes, r)
        best = -1.0
        for cooling in range(run.trace.shape[1]):
            copy(run.w[r], run.record_w)
            if cooling:  # with few antennas, w decides where a cooling ends
                for m in range(M):
                    run.record_w[m] = random_normal(run.states[r : r + 1])
                normalise(run.record_w)
            record = table.place(s, run.start[r], run.record_w)
            for m in range(M):
                copy(s.point[m], run.record_index[m])
            for i in range(len(run.squarings)):
                record = heat_bath_sweep(
                    s, f, run.squarings[i], run.temperatures[i], run.noise, run.states[r : r + 1],
                    record, run.record_index, run.record_w,
                )  # fmt: skip
                table.refresh(s)
                soft_transmit(s, run.squarings[i], run.scratch[:M])
            snr = _finish(s, f, run, r)
            if snr > best:
                best = snr
                copy(s.w, run.w[r])
                for m in range(M):
                    copy(run.x[m], run.positions[r, m])
            run.trace[r, cooling] = math.log1p(best) / math.log(2)


@kernel
def _finish(s: table.Search, f: objective.Objective, run: _Run, r: int) -> float:
    """Climb from the cooling's record to a local optimum; put it in ``run.x`` and return its least SNR."""
    M, N = s.point.shape
    snr, before = table.place(s, run.record_index, run.record_w), -1.0
    while snr > before * (1 + 1e-6) and not run.continuous:
        before = _transmit(s, f, run, r)
        objective.set_exact(f, s.signal)
        snr = sweep(s, f)
    for m in range(M):
        for n in range(N):
            run.x[m, n] = min(s.point[m, n] * s.step, run.length)
    if run.continuous:
        polish(s, run.x, run.steps, run.length, run.spacing, run.scratch)
        snr = _transmit(s, f, run, r)
    return snr


@kernel
def _transmit(s: table.Search, f: objective.Objective, run: _Run, r: int) -> float:
    snr = table.refresh(s)
    if len(s.w) > 1:
        snr, failed = refine(s.channel, f, s.w, s.signal, run.scratch[: len(s.w)], 1e-6)
        run.fallbacks[r] += failed
    return snr
