"""Simulated annealing with restarts: maximises the least SNR of one group over the positions and w.

Each restart is called a cooling. The best result of all coolings is kept.

1. Place the antennas at the start. After the first cooling, draw a new beamformer w.
2. For each temperature and exponent p of the schedule, do a heat-bath sweep and a gradient step of w.
3. From the best design seen, search locally: alternate SCA for w with element-wise search on the grid, or
   do a pattern search off the grid and then SCA.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.beamforming.sca import refine
from pinchcast.kernels.paper.surrogate import Surrogate, set_exact
from pinchcast.kernels.paper.sweep import sweep
from pinchcast.kernels.search import moves, table
from pinchcast.kernels.search.heat_bath import Record, heat_bath_sweep, soft_transmit
from pinchcast.kernels.search.pattern_search import pattern_search
from pinchcast.kernels.search.scan import Chance
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import copy, normalise, random_normal

_LEAST_GAIN = 1e-6  # the local search stops at this relative gain in SNR


class Run(NamedTuple):
    """The schedule, the results for R layouts, and working space."""

    continuous: bool  # whether a cooling ends with a pattern search off the grid
    lowest: np.ndarray  # (M,) the limits of the positions, metres
    highest: np.ndarray  # (M,)
    spacing: float
    exponents: np.ndarray  # (sweeps,)
    temperatures: np.ndarray  # (sweeps,)
    gumbel: np.ndarray  # Gumbel draws
    states: np.ndarray  # (R,) of the random numbers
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


@kernel
def anneal(search: table.Search, surrogate: Surrogate, scenes: table.Scenes, run: Run) -> None:
    """Fill in the results of ``run``."""
    M, record = len(search.w), Record(search.record_snr, run.record_index, run.record_w)
    for r in range(len(run.trace)):
        table.enter(search, scenes, r)
        best = -1.0
        for cooling in range(run.trace.shape[1]):
            copy(run.w[r], run.record_w)
            # With few antennas, w decides where a cooling ends, so it is redrawn.
            # For M = 1, that only turns its phase.
            if cooling and (M == 1 or search.steers):
                for m in range(M):
                    run.record_w[m] = random_normal(run.states[r : r + 1])
                normalise(run.record_w)
            record.snr[0] = moves.place(search, run.start[r], run.record_w)
            for m in range(M):
                copy(search.point[m], run.record_index[m])
            for i in range(len(run.exponents)):
                chance = Chance(run.gumbel, run.states[r : r + 1], run.temperatures[i] * run.exponents[i])
                heat_bath_sweep(search, surrogate, record, chance, run.exponents[i])
                moves.refresh(search)
                soft_transmit(search, run.exponents[i], run.scratch[:M])
            snr = _finish(search, surrogate, run, r)
            if snr > best:
                best = snr
                if not search.fixed_beamformer:
                    copy(search.w, run.w[r])
                for m in range(M):
                    copy(run.x[m], run.positions[r, m])
            run.trace[r, cooling] = math.log1p(best) / math.log(2)


@kernel
def _finish(search: table.Search, surrogate: Surrogate, run: Run, r: int) -> float:
    """Search locally from the record; put the result in ``run.x``, and return its least SNR."""
    M, N = search.point.shape
    snr, before = moves.place(search, run.record_index, run.record_w), -1.0
    while snr > before * (1 + _LEAST_GAIN) and not run.continuous:
        before = _transmit(search, run, r)
        set_exact(surrogate, search.signal)
        snr = sweep(search, surrogate)
    for m in range(M):
        for n in range(N):
            run.x[m, n] = min((search.first_point[m] + search.point[m, n]) * search.step, run.highest[m])
    if run.continuous:
        pattern_search(search, run.x, run.steps, run.lowest, run.highest, run.spacing, run.scratch)
        snr = _transmit(search, run, r)
    return snr


@kernel
def _transmit(search: table.Search, run: Run, r: int) -> float:
    snr = moves.refresh(search)
    if search.steers:
        snr, failed = refine(search.channel, search.w, search.signal, run.scratch[: len(search.w)])
        run.fallbacks[r] += failed
    return snr
