"""Layouts as the plain arrays that the compiled kernels read.

For R layouts of K users, and M waveguides, these hold each user's x, its squared distance to each waveguide,
its gain over the noise, and its group. A channel other than line of sight multiplies each link by a factor. A
kernel cannot call the channel's function, so those factors are tabulated for every grid point.
"""

from collections.abc import Iterator

import numpy as np

from pinchcast.kernels.search.table import BLOCK, LayoutArrays
from pinchcast.model.channel import antenna_sites, lateral_squared
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.fast.unreached import reached, substitutes
from pinchcast.solvers.plan import Beamformer, plan_for

_FACTORS_AT_ONCE = 2**18  # channel factors in one batch; more need fewer calls, but overflow the cache


def layout_arrays(system: System, layouts: Layouts, grid: Grid | None = None) -> LayoutArrays:
    """Convert layouts for the kernels; with a grid, on their channel."""
    count, K = layouts.noise_dbm.shape
    points = grid.rows(system.M)[1].max() if grid and layouts.factor else 0
    found = LayoutArrays(
        x=layouts.users[..., 0].copy(),
        lateral=lateral_squared(system, layouts.users),
        gain=np.sqrt(system.eta * system.power / (system.N * layouts.noise)),
        groups=layouts.labels.copy(),
        factor=np.empty((count, K, system.M, points), complex),
    )
    if grid and layouts.factor:
        first, sizes = grid.rows(system.M)
        index = first[:, None] + np.minimum(np.arange(points), sizes[:, None] - 1)
        antennas = antenna_sites(system, index * grid.step)
        is_max_min = plan_for(system, layouts.objective).beamformer is Beamformer.MAX_MIN
        for r, users in enumerate(layouts.users):
            factor = layouts.factor(layouts.first + r, users, antennas)
            found.factor[r] = factor.reshape(K, system.M, points)
            if is_max_min and not reached(factor[:, ::BLOCK]).all():  # a few entries nearly always decide it
                served = substitutes(reached(factor))
                for array in found:
                    array[r] = array[r, served]
    return found


def batches(system: System, layouts: Layouts, grid: Grid) -> Iterator[tuple[Layouts, LayoutArrays]]:
    """The layouts and their arrays, in parts whose factors fit the cache. Even no layouts make one part."""
    each = layouts.receivers.users.shape[1] * system.M * grid.rows(system.M)[1].max()
    size = max(1, _FACTORS_AT_ONCE // each if layouts.factor else len(layouts))
    for start in range(0, max(1, len(layouts)), size):
        part = layouts.part(start, start + size)
        yield part, layout_arrays(system, part.receivers, grid)
