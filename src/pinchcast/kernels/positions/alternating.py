"""What the alternating algorithms do besides their sweep: the start, the transmit step and the stop."""

import math
from typing import Any, NamedTuple

import numpy as np

from pinchcast.kernels.beamforming import multigroup, socp
from pinchcast.kernels.positions import moves, table
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import copy
from pinchcast.kernels.surrogate import Objective
from pinchcast.model.results import Stop

_CONVERGED, _MAX_ITERATIONS = int(Stop.CONVERGED), int(Stop.MAX_ITERATIONS)


class Run(NamedTuple):
    """The progress of R layouts; ``point`` and ``w`` hold the start, and later the result."""

    tolerance: float
    compiled: bool  # whether to try the compiled transmit step
    rescue: Any  # a C pointer to f(r), which has CVXPY put the step's answer in ``candidate``
    scenes: table.Scenes
    point: np.ndarray  # (R, M, N)
    w: np.ndarray  # (R, G, M)
    trace: np.ndarray  # (R, iterations)
    iterations: np.ndarray  # (R,)
    stop: np.ndarray  # (R,)
    snr: np.ndarray  # (R,) the least SINR after the last whole iteration
    candidate: np.ndarray  # (M,)


@kernel
def start(s: table.Search, run: Run, r: int) -> None:
    """Take up layout r at its random start."""
    table.enter(s, run.scenes, r)
    run.snr[r] = moves.place(s, run.point[r], run.w[r, 0])


@kernel
def transmit_step(s: table.Search, f: Objective, run: Run, r: int) -> float:
    """Maximise minₖ fₖ over w, and return the least SNR. One waveguide has nothing to choose."""
    copy(s.w, run.candidate)
    if not (s.held or (run.compiled and socp.maximise(s.channel, f, s.w, run.candidate))):
        run.rescue(r)
    snr = socp.adopt(s.channel, run.candidate, s.w, s.signal)
    copy(s.w, run.w[r, 0])
    return snr


@kernel
def start_groups(s: table.Search, b: multigroup.Beams, run: Run, r: int) -> None:
    """``start`` for several groups."""
    start(s, run, r)
    copy(run.scenes.groups[r], b.smooth.groups)
    run.snr[r] = multigroup.set_beamformer(b, run.w[r])


@kernel
def transmit_groups(b: multigroup.Beams, run: Run, r: int) -> float:
    """Raise the least SINR over W, and return it."""
    before = multigroup.set_beamformer(b, run.w[r])
    if multigroup.optimise(b, 8, multigroup.SHARPEST) > before:
        multigroup.get_beamformer(b, run.w[r])
    return multigroup.set_beamformer(b, run.w[r])


@kernel
def finished(s: table.Search, run: Run, r: int, snr: float) -> bool:
    """Record an iteration. It is the last if log₂ of the least SINR gained less than the tolerance.

    That is at least as strict as the same test on the rate, and holds its meaning at low power.
    """
    done = run.iterations[r]
    # Summing afresh can move the last bit of an unchanged design down.
    run.trace[r, done] = max(math.log1p(snr) / math.log(2), run.trace[r, max(done - 1, 0)])
    run.iterations[r] += 1
    converged = snr <= run.snr[r] * 2**run.tolerance
    run.snr[r], run.stop[r] = snr, _CONVERGED if converged else _MAX_ITERATIONS
    for m in range(len(s.w)):
        copy(s.point[m], run.point[r, m])
    return converged or done + 1 == run.trace.shape[1]
