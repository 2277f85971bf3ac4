"""The loop that ``ao`` and ``mm`` share: a sweep over the antennas, then a transmit step."""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels import conic, objective, table, transmit
from pinchcast.kernels.jit import kernel
from pinchcast.kernels.scalar import copy
from pinchcast.kernels.scan import sweep
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.contract import Designs, Stop, TransmitSolver, random_starts

EXACT, SURROGATE, UNSCALED_SURROGATE = 0, 1, 2
_CONVERGED, _MAX_ITERATIONS = int(Stop.CONVERGED), int(Stop.MAX_ITERATIONS)


class _Run(NamedTuple):
    """The progress of R layouts; ``point`` and ``w`` hold the start, and later the result."""

    rule: int
    tolerance: float
    compiled: bool
    point: np.ndarray
    w: np.ndarray
    trace: np.ndarray
    iterations: np.ndarray
    stop: np.ndarray
    snr: np.ndarray  # the least SNR after the last whole iteration
    candidate: np.ndarray  # (M,) the answer of a transmit step


def alternate(
    system: System, layouts: Layouts, rule: int, max_iterations: int, tolerance: float, solver: TransmitSolver
) -> Designs:
    """Iterate from the shared random start until log₂ of the least SNR gains less than ``tolerance``.

    That is at least as strict as the same test on the rate, and holds its meaning at low power.
    """
    grid, count = system.grid, len(layouts)
    search, f = table.new_search(system, grid), objective.new_objective(system.K)
    scenes = table.scenes(system, layouts)
    iterations, stop, fallbacks = np.zeros((3, count), np.int64)
    run = _Run(
        rule, tolerance, solver == "compiled", *random_starts(system, layouts, grid),
        np.zeros((count, max_iterations)), iterations, stop, np.zeros(count), np.zeros(system.M, complex),
    )  # fmt: skip
    r = _advance(search, f, scenes, run, 0, False)
    while r < count:
        answer = conic.maximise(search.channel, f, search.w)
        fallbacks[r] += run.compiled or answer is None
        run.candidate[:] = search.w if answer is None else answer
        r = _advance(search, f, scenes, run, r, True)
    positions = np.sort(run.point, axis=-1) * grid.step
    return Designs(positions, run.w * math.sqrt(system.power), run.trace, iterations, stop, fallbacks)


@kernel
def _advance(
    s: table.Search, f: objective.Objective, scenes: table.Scenes, run: _Run, r: int, resume: bool
) -> int:
    """Solve the layouts from r on. Returns their count, or early the layout that wants CVXPY.

    The caller then puts its answer to the step ``f`` in ``run.candidate``, and calls again with ``resume``.
    """
    while r < len(run.stop):
        if not resume:
            if run.iterations[r] == 0:
                table.enter(s, scenes, r)
                run.snr[r] = table.place(s, run.point[r], run.w[r])
            if run.rule == EXACT:
                objective.set_exact(f, s.signal)
            else:
                objective.set_surrogate(f, s.signal, run.rule == SURROGATE)
            sweep(s, f)
            copy(s.w, run.candidate)
            if len(s.w) > 1:  # one waveguide has nothing to choose: any phase at full power is best
                if run.rule == EXACT:
                    objective.set_linearised(f, s.signal)
                else:
                    objective.set_surrogate(f, s.signal, run.rule == SURROGATE)
                if not (run.compiled and transmit.maximise(s.channel, f, s.w, run.candidate)):
                    return r
        resume = False
        snr = transmit.adopt(s.channel, run.candidate, s.w, s.signal)
        done = run.iterations[r]
        # Summing afresh can move the last bit of an unchanged design down.
        run.trace[r, done] = max(math.log1p(snr) / math.log(2), run.trace[r, max(done - 1, 0)])
        run.iterations[r] += 1
        converged = snr <= run.snr[r] * 2**run.tolerance
        run.snr[r] = snr
        if converged or done + 1 == run.trace.shape[1]:
            run.stop[r] = _CONVERGED if converged else _MAX_ITERATIONS
            copy(s.w, run.w[r])
            for m in range(len(s.w)):
                copy(s.point[m], run.point[r, m])
            r += 1
    return r
