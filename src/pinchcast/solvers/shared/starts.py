"""Random initialisation: the feasible start that all solvers use, so that they are compared fairly.

For each of R layouts, with N antennas on each of M waveguides and K users:

1. Sample N uniform numbers for each waveguide, sort them, and move them apart by the least spacing.
2. Sample a complex Gaussian beamformer, and normalise it.
3. Under blockage, ``bring_into_sight`` moves antennas greedily until each user has a line of sight to one.
"""

import itertools
import math

import numpy as np

from pinchcast.model import draws
from pinchcast.model.designs import Variables
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts


def random_starts(system: System, layouts: Layouts, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Feasible grid points (R, M, N), counted from each waveguide's first, and unit beamformers."""
    count, where = len(layouts), (layouts.first, len(layouts))
    unit = draws.uniform(layouts.seed, draws.Stream.START_POSITIONS, *where, system.M * system.N)
    room = grid.rows(system.M)[1][:, None] - (system.N - 1) * grid.gap
    shifts = np.sort(unit.reshape(count, system.M, system.N), axis=-1) * room
    entries = system.M * system.beam_count
    w = draws.complex_normal(layouts.seed, draws.Stream.START_BEAMFORMER, *where, entries)
    w /= np.sqrt((w.real**2 + w.imag**2).sum(axis=-1, keepdims=True))
    if (allowed := system.allowed_beamformers) is not None:
        w = allowed[np.abs(w @ allowed.T).argmax(axis=-1)]
    points = shifts.astype(np.int64) + grid.gap * np.arange(system.N)
    return points, w.reshape(count, *system.at_carrier.beamformer_shape(system.M))


def start_designs(system: System, layouts: Layouts, grid: Grid) -> Variables:
    """The same starts as designs in metres and √W. Under NOMA, all streams use the first beam."""
    points, w = random_starts(system, layouts, grid)
    w = w * math.sqrt(system.power)
    if system.divided:
        w = np.eye(system.M) * np.linalg.norm(w, axis=1, keepdims=True).astype(complex)
    if system.superposed:
        amplitudes = np.linalg.norm(w, axis=1, keepdims=True)
        w = w[..., :1] * (amplitudes / amplitudes[..., :1])
    return Variables(positions_of(grid, points), w)


def positions_of(grid: Grid, points: np.ndarray) -> np.ndarray:
    """Grid points (..., M, N), counted from each waveguide's first, as sorted x in metres."""
    return (np.sort(points, axis=-1) + grid.rows(points.shape[-2])[0][:, None]) * grid.step


def bring_into_sight(grid: Grid, factor: np.ndarray, points: np.ndarray, w: np.ndarray) -> None:
    """Move starts (R, M, N) until each user sees an antenna, as far as single moves can; w is (R, M, ...).

    factor: (R, K, M, points), the channel's factor on each link, which is 0 where it is blocked. While two
    users receive nothing, the least rate is flat, so a local search could not improve it.
    """
    M, N = points.shape[1:]
    sizes = grid.rows(M)[1]
    if not factor.size:
        return
    fed = np.abs(w).sum(axis=tuple(range(2, w.ndim))) > 0  # (R, M) the waveguides with power
    in_sight = (np.take_along_axis(factor, points[:, None], axis=-1) != 0) & fed[:, None, :, None]
    for r in np.flatnonzero(~_all_see_an_antenna(in_sight)):
        seen = in_sight[r]
        for m, n in itertools.product(np.flatnonzero(fed[r]), range(N)):
            if _all_see_an_antenna(seen):
                break
            row = points[r, m]
            seen[:, m, n] = False
            gained = (factor[r, ~seen.any(axis=(1, 2)), m, : sizes[m]] != 0).sum(axis=0)
            for other in np.delete(row, n):
                gained[max(0, other - grid.gap + 1) : other + grid.gap] = -1
            best = np.flatnonzero(gained == gained.max())
            row[n] = best[np.abs(best - row[n]).argmin()]
            seen[:, m, n] = factor[r, :, m, row[n]] != 0


def _all_see_an_antenna(seen: np.ndarray) -> np.ndarray:
    """Whether every user does; ``seen`` (..., K, M, N) says which user sees which antenna."""
    return np.asarray(seen.any(axis=(-2, -1)).all(axis=-1))
