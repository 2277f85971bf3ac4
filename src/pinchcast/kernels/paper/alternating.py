"""Alternating optimisation (block coordinate ascent) of the least SNR: the paper's Algorithms 1 and 2.

From a random start, both repeat three steps. They differ in the surrogate that the first two maximise.

1. Sweep: move each antenna in turn to its best grid point, with the beamformer fixed.
2. Transmit step: improve the beamformer, with the positions fixed. This is an SOCP.
3. Stop if the iteration gained less than the tolerance.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.paper import socp
from pinchcast.kernels.paper.surrogate import Surrogate, set_exact, set_linearised, set_surrogate
from pinchcast.kernels.paper.sweep import sweep
from pinchcast.kernels.search import moves, table
from pinchcast.kernels.support.callback import call_back
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import copy, copy_rows
from pinchcast.model.designs import Stop

_CONVERGED, _MAX_ITERATIONS = int(Stop.CONVERGED), int(Stop.MAX_ITERATIONS)


class Run(NamedTuple):
    """The progress of R layouts; ``point`` and ``w`` hold the start, and later the result."""

    tolerance: float
    compiled: bool  # whether to try the compiled transmit step
    fallback: int  # the address of a ``Callback`` f(r), which solves that step by CVXPY into ``candidate``
    arrays: table.LayoutArrays
    point: np.ndarray  # (R, M, N)
    w: np.ndarray  # (R, 1, M)
    trace: np.ndarray  # (R, iterations)
    iterations: np.ndarray  # (R,)
    stop: np.ndarray  # (R,)
    snr: np.ndarray  # (R,) the least SNR after the last whole iteration
    candidate: np.ndarray  # (M,)


@kernel
def algorithm_1(search: table.Search, surrogate: Surrogate, run: Run) -> None:
    """Element-wise alternating optimisation of the least SNR; ``solvers/ao.py`` describes it."""
    for r in range(len(run.stop)):
        start(search, run, r)
        while True:
            set_exact(surrogate, search.signal)
            sweep(search, surrogate)
            set_linearised(surrogate, search.signal)
            snr = transmit_step(search, surrogate, run, r)
            if finished(search, run, r, snr):
                break


@kernel
def algorithm_2(search: table.Search, surrogate: Surrogate, run: Run, scaled: bool) -> None:
    """Majorisation-minimisation; ``solvers/mm.py`` describes it."""
    for r in range(len(run.stop)):
        start(search, run, r)
        while True:
            set_surrogate(surrogate, search.signal, scaled)  # Lemma 2
            sweep(search, surrogate)  # P4, for each antenna
            set_surrogate(surrogate, search.signal, scaled)
            snr = transmit_step(search, surrogate, run, r)  # P6
            if finished(search, run, r, snr):
                break


@kernel
def start(search: table.Search, run: Run, r: int) -> None:
    """Load layout r and its random start."""
    table.load_layout(search, run.arrays, r)
    run.snr[r] = moves.set_design(search, run.point[r], run.w[r, 0])


@kernel
def transmit_step(search: table.Search, surrogate: Surrogate, run: Run, r: int) -> float:
    """Maximise minₖ fₖ over w, and return the least SNR. One waveguide has nothing to choose."""
    copy(search.w, run.candidate)
    if search.optimises_w and not (
        run.compiled and socp.maximise(search.channel, surrogate, search.w, run.candidate)
    ):
        call_back(run.fallback, r)
    snr = socp.adopt(search.channel, run.candidate, search.w, search.signal)
    if not search.fixed_beamformer:
        copy(search.w, run.w[r, 0])
    return snr


@kernel
def finished(search: table.Search, run: Run, r: int, snr: float) -> bool:
    """Record an iteration. It is the last if log₂ of the least SNR gained less than the tolerance.

    That is at least as strict as the same test on the rate, and keeps its meaning at low power.
    """
    done = run.iterations[r]
    # Rounding can lower the last bit of the rate of an unchanged design.
    run.trace[r, done] = max(math.log1p(snr) / math.log(2), run.trace[r, max(done - 1, 0)])
    run.iterations[r] += 1
    converged = snr <= run.snr[r] * 2**run.tolerance
    run.snr[r], run.stop[r] = snr, _CONVERGED if converged else _MAX_ITERATIONS
    copy_rows(search.point, run.point[r])
    return converged or done + 1 == run.trace.shape[1]
