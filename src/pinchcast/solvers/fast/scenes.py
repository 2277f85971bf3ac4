"""Layouts as the plain arrays that the kernels read."""

from collections.abc import Iterator

import numpy as np

from pinchcast.kernels.search.table import BLOCK, Scenes
from pinchcast.model.channel import antenna_points, lateral_squared
from pinchcast.model.objective import is_max_min
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts

_FACTORS_AT_ONCE = 2**18  # channel factors in one batch


def scenes(system: System, layouts: Layouts, grid: Grid | None = None) -> Scenes:
    """Convert layouts for the kernels; with a grid, on their channel.

    A user whom no grid point reaches has rate 0 whatever is done. Under max-min, another takes its place,
    so that the rest are still served.
    """
    count, K = layouts.noise_dbm.shape
    points = grid.rows(system.M)[1].max() if grid and layouts.factor else 0
    found = Scenes(
        x=layouts.users[..., 0].copy(),
        lateral=lateral_squared(system, layouts.users),
        gain=np.sqrt(system.eta * system.power / (system.N * layouts.noise)),
        groups=layouts.labels.copy(),
        factor=np.empty((count, K, system.M, points), complex),
    )
    if grid and layouts.factor:
        first, sizes = grid.rows(system.M)
        index = first[:, None] + np.minimum(np.arange(points), sizes[:, None] - 1)
        antennas = antenna_points(system, index * grid.step).reshape(-1, 3)
        for r, users in enumerate(layouts.users):
            factor = layouts.factor(layouts.first + r, users, antennas)
            found.factor[r], reached = factor.reshape(K, system.M, points), _reached(factor)
            for array in found if not reached.all() and is_max_min(system, layouts.objective) else ():
                array[r, ~reached] = array[r, reached.argmax()]
    return found


def _reached(factor: np.ndarray) -> np.ndarray:
    """Whether each row has anything but zeros; a few entries nearly always settle it."""
    sampled = factor[:, ::BLOCK].any(axis=1)
    return np.asarray(sampled if sampled.all() else factor.any(axis=1))


def batches(system: System, layouts: Layouts, grid: Grid) -> Iterator[tuple[Layouts, Scenes]]:
    """The layouts and their scenes, in parts whose factors fit the cache. Even no layouts make one part."""
    each = layouts.searched.users.shape[1] * system.M * grid.rows(system.M)[1].max()
    size = max(1, _FACTORS_AT_ONCE // each if layouts.factor else len(layouts))
    for start in range(0, max(1, len(layouts)), size):
        part = layouts.part(start, start + size)
        yield part, scenes(system, part.searched, grid)
