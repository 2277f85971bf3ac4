"""The steps that every compiled search on a grid has in common.

There are R layouts, M waveguides with N antennas each, and G groups. A beamformer w has n entries.

1. Split the layouts into batches whose channel factors fit the processor's cache.
2. Sample the random start that all solvers use, and move it until each user sees an antenna.
3. Run the search. If ``combining`` allows only some beamformers, run it with each one fixed; keep the best.
   Under waveguide division, run it with fixed powers.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pinchcast.kernels.search import table
from pinchcast.model.chain import values_of
from pinchcast.model.designs import Designs
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.fast.layout_arrays import batches
from pinchcast.solvers.plan import plan_for
from pinchcast.solvers.shared.starts import bring_into_sight, random_starts

_COMPENSATION = 0.6  # the exponent on the path loss: 0 gives equal powers, and 1 equal SNRs; found by trial


@dataclass(frozen=True)
class Batch:
    """Some layouts, ready for the kernels."""

    layouts: Layouts
    search: table.Search  # the kernels' working state
    arrays: table.LayoutArrays  # the same layouts as plain arrays
    points: np.ndarray  # (R, M, N) the start
    w: np.ndarray  # (R, G, M) its unit beamformer


def search_grid(system: System, layouts: Layouts, grid: Grid, solve: Callable[[Batch], Designs]) -> Designs:
    """Call ``solve`` on each batch of the layouts, and join its designs."""
    allowed, layouts = system.allowed_beamformers, plan_for(system, layouts.objective).relevant(layouts)
    state, found = table.new_search(system, layouts.receivers, grid), []
    for part, arrays in batches(system, layouts, grid):
        candidates = []
        for fixed_beamformer in [None] if allowed is None else allowed:
            points, w = random_starts(system, part, grid)
            if fixed_beamformer is not None:
                w[:] = fixed_beamformer
            elif system.divided:
                w[:] = _divided_beamformers(arrays)
            bring_into_sight(grid, arrays.factor, points, w)
            batch = Batch(layouts=part, search=state, arrays=arrays, points=points, w=as_beams(w))
            candidates.append(solve(batch))
        found.append(best_of(system, part, candidates))
    return Designs.joined(found)


def _divided_beamformers(arrays: table.LayoutArrays) -> np.ndarray:
    """Fractional power control: diagonal unit W (R, M, M), with more power for a group with a higher loss."""
    identity, loss = np.eye(arrays.lateral.shape[-1]), arrays.lateral / arrays.gain[..., None] ** 2
    powers = (loss * identity[arrays.groups]).max(axis=1, keepdims=True) ** _COMPENSATION
    return identity * np.sqrt(powers / powers.sum(axis=-1, keepdims=True))


def best_of(system: System, layouts: Layouts, candidates: list[Designs]) -> Designs:
    """For each layout, the design that the model scores highest."""
    if len(candidates) == 1:
        return candidates[0]
    values = [values_of(system, layouts, each) for each in candidates]
    return Designs.best(candidates, [layouts.objective.to_merits(each) for each in values])


def as_beams(w: np.ndarray) -> np.ndarray:
    """Beamformers (R, n) or (R, n, G) as the kernels hold them: a copy of shape (R, G, n)."""
    return (w[:, None] if w.ndim == 2 else w.swapaxes(1, 2)).copy()


def from_beams(beams: np.ndarray) -> np.ndarray:
    """The inverse of ``as_beams``."""
    return (beams[:, 0] if beams.shape[1] == 1 else beams.swapaxes(1, 2)).copy()
