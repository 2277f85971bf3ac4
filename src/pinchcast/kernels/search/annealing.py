"""Simulated annealing with restarts: maximises the least SNR of one group over the positions and w.

Each restart is one annealing run, and the best result of all runs is kept. A run has these steps:

1. Put the antennas at their start. In each run but the first, sample a new beamformer w.
2. For each temperature and exponent p of the schedule, do a heat-bath sweep and a gradient step of w.
3. From the best design seen (the incumbent), search locally: alternate successive convex approximation (SCA)
   for w with element-wise search on the grid, or do a pattern search off the grid and then SCA.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.beamforming.sca import refine
from pinchcast.kernels.paper.surrogate import Surrogate, set_exact
from pinchcast.kernels.paper.sweep import sweep
from pinchcast.kernels.search import heat_bath, moves, table
from pinchcast.kernels.search.pattern_search import pattern_search
from pinchcast.kernels.search.scan import Sampler
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import copy, copy_rows, normalise, random_normal

_LEAST_GAIN = 1e-6  # the local search stops at this relative gain in SNR; a smaller one takes more sweeps


class Annealing(NamedTuple):
    """The schedule, the results for R layouts, and working space."""

    continuous: bool  # whether a run ends with a pattern search off the grid
    limits: np.ndarray  # (2, M) the lowest and the highest position on each waveguide, in metres
    spacing: float
    exponents: np.ndarray  # (sweeps,)
    temperatures: np.ndarray  # (sweeps,)
    gumbel: np.ndarray  # Gumbel samples
    states: np.ndarray  # (R,) of the random numbers
    start: np.ndarray  # (R, M, N) grid points
    w: np.ndarray  # (R, M) the start, and later the result
    positions: np.ndarray  # (R, M, N)
    trace: np.ndarray  # (R, runs)
    fallbacks: np.ndarray  # (R,)
    incumbent: heat_bath.Incumbent  # the best design of one run
    x: np.ndarray  # (M, N) the positions after one run's local search
    steps: np.ndarray  # (M, N) of the pattern search
    scratch: np.ndarray  # (max(K, M),)


@kernel
def anneal(search: table.Search, surrogate: Surrogate, arrays: table.LayoutArrays, work: Annealing) -> None:
    """Do all annealing runs for each layout, and fill in the results of ``work``."""
    M, incumbent = len(search.w), work.incumbent
    for r in range(len(work.trace)):
        table.load_layout(search, arrays, r)
        best, state = -1.0, work.states[r : r + 1]
        for run in range(work.trace.shape[1]):
            copy(work.w[r], incumbent.w)
            # With few antennas, w decides where a run ends, so it is sampled again.
            # For M = 1, that only turns its phase.
            if run and (M == 1 or search.optimises_w):
                for m in range(M):
                    incumbent.w[m] = random_normal(state)
                normalise(incumbent.w)
            incumbent.snr[0] = moves.set_design(search, work.start[r], incumbent.w)
            copy_rows(search.point, incumbent.point)
            for i in range(len(work.exponents)):
                p = work.exponents[i]
                sampler = Sampler(work.gumbel, state, work.temperatures[i] * p)
                heat_bath.sweep(search, surrogate, incumbent, sampler, p)
                moves.refresh(search)
                heat_bath.soft_transmit(search, p, work.scratch[:M])
            snr = _local_search(search, surrogate, work, r)
            if snr > best:
                best = snr
                if not search.fixed_beamformer:
                    copy(search.w, work.w[r])
                copy_rows(work.x, work.positions[r])
            work.trace[r, run] = math.log1p(best) / math.log(2)


@kernel
def _local_search(search: table.Search, surrogate: Surrogate, work: Annealing, r: int) -> float:
    """Step 3: put the positions in ``work.x``, and return their least SNR."""
    M, N = search.point.shape
    snr, before = moves.set_design(search, work.incumbent.point, work.incumbent.w), -1.0
    while snr > before * (1 + _LEAST_GAIN) and not work.continuous:
        before = _transmit(search, work, r)
        set_exact(surrogate, search.signal)
        snr = sweep(search, surrogate)
    for m in range(M):
        for n in range(N):
            work.x[m, n] = min((search.first_point[m] + search.point[m, n]) * search.step, work.limits[1, m])
    if work.continuous:
        pattern_search(search, work.x, work.steps, work.limits, work.spacing, work.scratch)
        snr = _transmit(search, work, r)
    return snr


@kernel
def _transmit(search: table.Search, work: Annealing, r: int) -> float:
    """Improve w by SCA, and return the least SNR."""
    snr = moves.refresh(search)
    if search.optimises_w:
        snr, failed = refine(search.channel, search.w, search.signal, work.scratch[: len(search.w)])
        work.fallbacks[r] += failed
    return snr
