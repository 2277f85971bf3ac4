"""The look-up table of channel terms on the grid, and the working state of a position search.

A search tries every grid point for every antenna many times, so each point's term is computed only once:

1. ``LayoutArrays`` holds layouts as plain arrays, and ``new_search`` allocates the state.
2. ``load_layout`` tabulates, for one layout, what an antenna at each point adds to each user's channel.
3. A scan, which scores all grid points for one antenna, reads that table in single precision.
   ``grid_terms`` gives one point's terms in double precision.

Kernels work in units in which ‖w‖ = 1 and |signal|² is the SNR.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.physics import distance, guide_loss, guided_length, path, spread
from pinchcast.kernels.support.scalar import turn
from pinchcast.kernels.support.simd import LANES
from pinchcast.model import propagation
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts

BLOCK = 4 * LANES  # grid points that a scan holds in registers
FREE = 2.0**100  # a power of two, so that blocking and unblocking a point is exact
TINY_FACTOR = 1e-9  # replaces a channel factor of almost zero, since the kernels divide by each signal
_CACHE_LINE_BYTES = 64


class LayoutArrays(NamedTuple):
    """R layouts as plain arrays, which is the form that kernels can read."""

    x: np.ndarray  # (R, K) user positions along the waveguides
    lateral: np.ndarray  # (R, K, M) squared distances to the waveguides
    gain: np.ndarray  # (R, K) √(η·Pt / (N·σ²))
    groups: np.ndarray  # (R, K)
    factor: np.ndarray  # (R, K, M, points) the channel's factors on the grid; no points for line of sight


class Search(NamedTuple):
    """One layout and one design. A thread allocates it once and reuses it for every layout."""

    step: float  # metres between grid points
    gap: int  # the fewest grid steps between two antennas
    wavenumber: float  # cycles per metre, 1/λ
    n_eff: float
    attenuation: float
    negligible: float  # a factor up to this size becomes TINY_FACTOR, or else its SINRs would underflow
    ranked: bool  # an antenna's amplitude depends on its rank along x, so ``point`` is kept sorted
    fixed_beamformer: bool  # ``combining`` prescribes w, so a search does not write it to its result
    optimises_w: bool  # w is optimised: it is not fixed, and there are several waveguides
    first_point: np.ndarray  # (M,) each waveguide's first grid index, from which its points count
    point_count: np.ndarray  # (M,) the number of its points
    feeds: np.ndarray  # (M,)
    strengths: np.ndarray  # (M, N) the amplitude of the antenna at each rank
    decay: np.ndarray  # (M, P) waveguide loss on the grid, which is padded to P points
    table: np.ndarray  # (M, P/BLOCK, K, 2, BLOCK) real and imaginary parts of the terms, without the gain
    ceiling: np.ndarray  # (M + 1, P) caps the scores: FREE if a point is free, else ≤ −FREE; row M is scratch
    polynomial: np.ndarray  # (K, 4) the coefficients that a scan evaluates at each point
    user_x: np.ndarray  # (K,) these three are the current layout's row of ``LayoutArrays``
    lateral: np.ndarray  # (K, M)
    user_gain: np.ndarray  # (K,)
    factor: np.ndarray  # (K, M, points)
    point: np.ndarray  # (M, N) grid point of each antenna
    terms: np.ndarray  # (M, N, K) what each antenna adds to the channel, at strength 1
    trial: np.ndarray  # (K,) the terms of a move under test
    removed: np.ndarray  # (K,) what that move takes out of the channel
    channel: np.ndarray  # (K, M)
    w: np.ndarray  # (M,)
    signal: np.ndarray  # (K,) channel·w
    snr: np.ndarray  # (K,) working space


def new_search(system: System, layouts: Layouts, grid: Grid) -> Search:
    """Allocate the state for searches of these layouts on this grid."""
    M, N, K = system.M, system.N, layouts.users.shape[1]
    first_point, point_count = np.array(grid.rows(M))
    fixed_beamformer = system.restricts_beamformer
    blocks = -(-point_count.max() // BLOCK)
    x = (first_point[:, None] + np.arange(blocks * BLOCK)) * grid.step
    guided = propagation.guided_length(x, system.feeds[:, None])
    return Search(
        step=grid.step,
        gap=grid.gap,
        wavenumber=1 / system.wavelength,
        n_eff=system.n_eff,
        attenuation=system.attenuation,
        negligible=TINY_FACTOR if system.G > 1 or system.eavesdroppers else 0.0,
        ranked=system.radiation != "equal",
        fixed_beamformer=fixed_beamformer,
        optimises_w=M > 1 and not fixed_beamformer,
        first_point=first_point,
        point_count=point_count,
        feeds=system.feeds,
        strengths=system.strengths_along_x,
        decay=propagation.guide_loss(system.attenuation, guided).astype(np.float32),
        table=aligned(M, blocks, K, 2, BLOCK),
        ceiling=aligned(M + 1, blocks * BLOCK),
        polynomial=aligned(K, 4),
        user_x=np.zeros(K),
        lateral=np.zeros((K, M)),
        user_gain=np.zeros(K),
        factor=np.zeros((K, M, point_count.max() if layouts.factor else 0), complex),
        point=np.zeros((M, N), np.int64),
        terms=np.zeros((M, N, K), complex),
        trial=np.zeros(K, complex),
        removed=np.zeros(K, complex),
        channel=np.zeros((K, M), complex),
        w=np.zeros(M, complex),
        signal=np.zeros(K, complex),
        snr=np.zeros(K),
    )


def aligned(*shape: int) -> np.ndarray:
    """Single-precision zeros that start on a cache line, so that no vector load crosses two lines."""
    size = math.prod(shape)
    raw = np.zeros(size + LANES, np.float32)
    skip = -raw.ctypes.data % _CACHE_LINE_BYTES // raw.itemsize
    return raw[skip : skip + size].reshape(shape)


@kernel
def load_layout(search: Search, layouts: LayoutArrays, r: int) -> None:
    """Tabulate the terms of layout r, and mark the whole grid as free.

    The phase is thousands of cycles, so it is reduced in double precision. The rest is in single precision.
    """
    single = np.float32
    M, blocks, K = search.table.shape[:3]
    table, step, wavenumber, n_eff = search.table, search.step, search.wavenumber, search.n_eff
    for m in range(M):
        first, feed = search.first_point[m], search.feeds[m]
        for k in range(K):
            user, lateral = layouts.x[r, k], layouts.lateral[r, k, m]
            search.lateral[k, m], search.user_x[k] = lateral, user
            search.user_gain[k] = layouts.gain[r, k]
            for block in range(blocks):
                re, im, loss = table[m, block, k, 0], table[m, block, k, 1], search.decay[m, block * BLOCK :]
                start = np.int32(first + block * BLOCK)
                for i in range(len(re)):
                    x = np.int32(start + i) * step
                    far = distance(x - user, lateral)
                    cycles = path(far, guided_length(x, feed), n_eff) * wavenumber
                    cos, sin = _half_turn(single(np.rint(cycles) - cycles))
                    amplitude = spread(loss[i], single(far))
                    re[i] = amplitude * (cos * cos - sin * sin)
                    im[i] = amplitude * (single(2) * sin * cos)
                given, kept = layouts.factor[r, k, m, block * BLOCK :], search.factor[k, m, block * BLOCK :]
                for i in range(min(BLOCK, len(kept))):
                    u, v = given[i].real, given[i].imag
                    u = TINY_FACTOR if abs(u) + abs(v) <= search.negligible else u
                    kept[i] = complex(u, v)
                    re[i], im[i] = u * re[i] - v * im[i], u * im[i] + v * re[i]
        ceiling, size = search.ceiling[m], search.point_count[m]
        for i in range(len(ceiling)):
            ceiling[i] = FREE if i < size else -FREE
    search.point[:] = -1


@kernel(inline=True)
def _half_turn(cycles: np.float32) -> tuple[np.float32, np.float32]:
    """The cosine and sine of π·cycles, for |cycles| ≤ 1/2, by minimax polynomials good to about 1e-6."""
    single, x = np.float32, cycles * np.float32(math.pi)
    x2 = x * x
    sin = single(-0.16664828) + x2 * (single(8.306325e-3) - x2 * single(1.836365e-4))
    cos = single(4.1663585e-2) + x2 * (single(-1.3853704e-3) + x2 * single(2.315393e-5))
    return single(0.99999995) + x2 * (single(-0.49999905) + x2 * cos), x * (single(0.99999661) + x2 * sin)


@kernel(inline=True)
def exact_terms(search: Search, m: int, x: float, terms: np.ndarray) -> None:
    """What an antenna at x on waveguide m adds to each user's channel in line of sight; double precision."""
    guided = guided_length(x, search.feeds[m])
    decay = guide_loss(search.attenuation, guided) if search.attenuation > 0 else 1.0
    for k in range(len(terms)):
        far = distance(x - search.user_x[k], search.lateral[k, m])
        cycles = path(far, guided, search.n_eff) * search.wavenumber
        terms[k] = spread(search.user_gain[k] * decay, far) * turn(-cycles)


@kernel(inline=True)
def grid_terms(search: Search, m: int, point: int, terms: np.ndarray) -> None:
    """The same at a grid point, on the layout's channel."""
    exact_terms(search, m, (search.first_point[m] + point) * search.step, terms)
    if search.factor.shape[2]:
        for k in range(len(terms)):
            terms[k] *= search.factor[k, m, point]
