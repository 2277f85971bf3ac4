"""The search of ``anneal``: coolings by a given schedule, each ended by a climb."""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels import surrogate
from pinchcast.kernels.beamforming.sca import refine
from pinchcast.kernels.positions import moves, table
from pinchcast.kernels.positions.heat_bath import heat_bath_sweep, soft_transmit
from pinchcast.kernels.positions.pattern_search import polish
from pinchcast.kernels.positions.scan import sweep
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import copy, normalise, random_normal


class Run(NamedTuple):
    """The schedule, the results for R layouts, and working space."""

    continuous: bool
    limits: np.ndarray  # (2, M) the lowest and the highest position on each waveguide
    spacing: float
    exponents: np.ndarray  # (sweeps,)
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


@kernel
def anneal(s: table.Search, f: surrogate.Objective, scenes: table.Scenes, run: Run) -> None:
    """Fill in the results of ``run``."""
    M = len(s.w)
    for r in range(len(run.trace)):
        table.enter(s, scenes, r)
        best = -1.0
        for cooling in range(run.trace.shape[1]):
            copy(run.w[r], run.record_w)
            if cooling and (M == 1 or not s.held):  # with few antennas, w decides where a cooling ends
                for m in range(M):
                    run.record_w[m] = random_normal(run.states[r : r + 1])
                normalise(run.record_w)
            record = moves.place(s, run.start[r], run.record_w)
            for m in range(M):
                copy(s.point[m], run.record_index[m])
            for i in range(len(run.exponents)):
                record = heat_bath_sweep(
                    s, f, run.exponents[i], run.temperatures[i], run.noise, run.states[r : r + 1],
                    record, run.record_index, run.record_w,
                )  # fmt: skip
                moves.refresh(s)
                soft_transmit(s, run.exponents[i], run.scratch[:M])
            snr = _finish(s, f, run, r)
            if snr > best:
                best = snr
                copy(s.w, run.w[r])
                for m in range(M):
                    copy(run.x[m], run.positions[r, m])
            run.trace[r, cooling] = math.log1p(best) / math.log(2)


@kernel
def _finish(s: table.Search, f: surrogate.Objective, run: Run, r: int) -> float:
    """Climb from the cooling's record to a local optimum; put it in ``run.x`` and return its least SNR."""
    M, N = s.point.shape
    snr, before = moves.place(s, run.record_index, run.record_w), -1.0
    while snr > before * (1 + 1e-6) and not run.continuous:
        before = _transmit(s, run, r)
        surrogate.set_exact(f, s.signal)
        snr = sweep(s, f)
    for m in range(M):
        for n in range(N):
            run.x[m, n] = min((s.rows[0, m] + s.point[m, n]) * s.step, run.limits[1, m])
    if run.continuous:
        polish(s, run.x, run.steps, run.limits, run.spacing, run.scratch)
        snr = _transmit(s, run, r)
    return snr


@kernel
def _transmit(s: table.Search, run: Run, r: int) -> float:
    snr = moves.refresh(s)
    if not s.held:
        snr, failed = refine(s.channel, s.w, s.signal, run.scratch[: len(s.w)])
        run.fallbacks[r] += failed
    return snr
