"""Alternating optimisation of the least SNR: runs the paper's Algorithm 1 or 2 on each layout.

From a random start, both repeat two steps until an iteration gains less than the tolerance:

1. Move each antenna in turn to its best grid point, with the beamformer fixed.
2. The transmit step: improve the beamformer of the M waveguides, by a second-order cone program.

The loops are in ``kernels/paper/alternating.py``, and this file allocates their results. They call back into
Python, for CVXPY, if ``solver`` asks for that or the compiled transmit step fails.
"""

import math
from collections.abc import Callable

import numpy as np

from pinchcast.kernels.paper import alternating, socp_cvxpy
from pinchcast.kernels.paper.surrogate import new_surrogate
from pinchcast.kernels.support.callback import Callback
from pinchcast.model.designs import Designs
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.fast.grid_search import Batch, from_beams, search_grid
from pinchcast.solvers.shared.options import TransmitSolver
from pinchcast.solvers.shared.starts import positions_of


def alternate(
    algorithm: Callable[..., None],
    system: System,
    layouts: Layouts,
    max_iterations: int,
    tolerance: float,
    solver: TransmitSolver,
) -> Designs:
    """Call ``algorithm(search, surrogate, run)`` from the random start that all solvers use."""
    grid, surrogate = system.grid, new_surrogate(layouts.users.shape[1])

    def solve(batch: Batch) -> Designs:
        search, count = batch.search, len(batch.layouts)
        iterations, stop, fallbacks = np.zeros((3, count), np.int64)
        # If the callback reached this array through ``run``, a reference cycle would keep each batch alive.
        candidate = np.zeros(system.M, complex)

        def fallback(r: int) -> None:
            answer = socp_cvxpy.maximise(search.channel, surrogate, search.w)
            fallbacks[r] += solver == "compiled" or answer is None
            candidate[:] = search.w if answer is None else answer

        callback = Callback(fallback)
        run = alternating.Run(
            tolerance=float(tolerance),
            compiled=solver == "compiled",
            fallback=callback.address,
            arrays=batch.arrays,
            point=batch.points,
            w=batch.w,
            trace=np.zeros((count, max_iterations)),
            iterations=iterations,
            stop=stop,
            snr=np.zeros(count),
            candidate=candidate,
        )
        algorithm(search, surrogate, run)
        callback.check()
        positions, beamformer = positions_of(grid, run.point), from_beams(run.w) * math.sqrt(system.power)
        return Designs(positions, beamformer, run.trace, iterations, stop, fallbacks)

    return search_grid(system, layouts, grid, solve)
