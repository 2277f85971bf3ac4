"""Runs a plain ``f(problem) -> Design`` over many layouts."""

import math
from collections.abc import Callable

import numpy as np

from pinchcast.errors import InfeasibleDesign
from pinchcast.model.draws import Stream
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.contract import Design, Designs, Options, Problem, random_starts


def solve_each(
    function: Callable[..., Design], system: System, layouts: Layouts, options: Options
) -> Designs:
    """Call the function on each layout, with copies that it is free to change."""
    grid, count = system.grid, len(layouts)
    start, w = random_starts(system, layouts, grid)
    positions, w, noise = start * grid.step, w * math.sqrt(system.power), layouts.noise
    traces: list[np.ndarray] = []
    stop, fallbacks = np.zeros((2, count), np.int64)
    for r, seed in enumerate(layouts.seeds(Stream.SOLVER)):
        rng = np.random.default_rng(seed)
        problem = Problem(system, layouts.users[r].copy(), noise[r], positions[r].copy(), w[r].copy(), rng)
        design = function(problem, **options)
        if not isinstance(design, Design):
            raise InfeasibleDesign(f"The algorithm returned {type(design).__name__}, not a pinchcast.Design.")
        for name, target in (("positions", positions), ("beamformer", w)):
            value = np.asarray(getattr(design, name))
            if value.shape != target.shape[1:]:
                raise InfeasibleDesign(
                    f"The algorithm returned {name} of shape {value.shape}, not {target.shape[1:]}."
                )
            target[r] = value
        traces.append(np.asarray(design.trace, float).reshape(-1))
        stop[r], fallbacks[r] = design.stop, design.fallbacks
    iterations = np.array([len(trace) for trace in traces], np.int64)
    padded = np.zeros((count, iterations.max(initial=0)))
    for row, trace in zip(padded, traces, strict=True):
        row[: len(trace)] = trace
    return Designs(positions, w, padded, iterations, stop, fallbacks)
