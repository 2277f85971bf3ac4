"""The working state of a position search, and the table of channel terms on the grid.

Kernels work in units in which ‖w‖ = 1 and |signal|² is the SNR.
"""

import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.jit import kernel
from pinchcast.kernels.scalar import receive, turn
from pinchcast.kernels.simd import LANES
from pinchcast.model.channel import lateral_squared
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts

BLOCK = 4 * LANES  # grid points that a scan holds in registers
FREE = 2.0**100  # a power of two, so that blocking and unblocking a point is exact


class Scenes(NamedTuple):
    """R layouts as the kernels need them."""

    x: np.ndarray  # (R, K) user positions along the waveguides
    lateral: np.ndarray  # (R, K, M) squared distances to the waveguides
    gain: np.ndarray  # (R, K) √(η·Pt / (N·σ²))


class Search(NamedTuple):
    """One layout and one design. A thread allocates it once and reuses it for every layout."""

    step: float
    gap: int
    size: int
    wavenumber: float  # cycles per metre, 1/λ
    n_eff: float
    attenuation: float
    decay: np.ndarray  # (P,) waveguide loss on the grid, which is padded to P points
    table: np.ndarray  # (M, P/BLOCK, K, 2, BLOCK) real and imaginary parts of the terms, without the gain
    ceiling: np.ndarray  # (M, P) FREE where an antenna may go, at most −FREE elsewhere
    polynomial: np.ndarray  # (K, 4) what a scan evaluates
    x: np.ndarray  # (K,)
    lateral: np.ndarray  # (K, M)
    gain: np.ndarray  # (K,)
    point: np.ndarray  # (M, N) grid point of each antenna
    terms: np.ndarray  # (M, N, K) what each antenna adds to the channel
    trial: np.ndarray  # (K,) the terms of a move under test
    channel: np.ndarray  # (K, M)
    w: np.ndarray  # (M,)
    signal: np.ndarray  # (K,) channel·w


def scenes(system: System, layouts: Layouts) -> Scenes:
    """Convert layouts for the kernels."""
    gain = np.sqrt(system.eta * system.power / (system.N * layouts.noise))
    return Scenes(layouts.users[..., 0].copy(), lateral_squared(system, layouts.users), gain)


def new_search(system: System, grid: Grid) -> Search:
    """Allocate the state for searches on this grid."""
    M, N, K = system.M, system.N, system.K
    blocks = -(-grid.size // BLOCK)
    decay = np.exp(-system.attenuation * grid.step * np.arange(blocks * BLOCK)).astype(np.float32)
    return Search(
        grid.step, grid.gap, grid.size, 1 / system.wavelength, system.n_eff, system.attenuation, decay,
        aligned(M, blocks, K, 2, BLOCK), aligned(M, blocks * BLOCK), aligned(K, 4),
        np.zeros(K), np.zeros((K, M)), np.zeros(K), np.zeros((M, N), np.int64),
        *(np.zeros(shape, complex) for shape in ((M, N, K), K, (K, M), M, K)),
    )  # fmt: skip


def aligned(*shape: int) -> np.ndarray:
    """Single-precision zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    raw = np.zeros(size + LANES, np.float32)
    skip = -raw.ctypes.data % 64 // 4
    return raw[skip : skip + size].reshape(shape)


@kernel
def enter(s: Search, layouts: Scenes, r: int) -> None:
    """Take up layout r: tabulate exp(−αx − 2πj(D + n_eff·x)/λ) / D, and free the whole grid.

    The phase runs to thousands of cycles, so it is reduced in double precision; the rest is single.
    """
    f = np.float32
    M, blocks, K = s.table.shape[:3]
    table, decay, step, wavenumber, n_eff = s.table, s.decay, s.step, s.wavenumber, s.n_eff
    for m in range(M):
        for k in range(K):
            user, lateral = layouts.x[r, k], layouts.lateral[r, k, m]
            s.x[k], s.lateral[k, m], s.gain[k] = user, lateral, layouts.gain[r, k]
            for b in range(blocks):
                re, im, loss = table[m, b, k, 0], table[m, b, k, 1], decay[b * BLOCK :]
                for i in range(len(re)):
                    x = (b * BLOCK + i) * step
                    distance = math.sqrt((x - user) * (x - user) + lateral)
                    cycles = (distance + n_eff * x) * wavenumber
                    half = f(np.rint(cycles) - cycles) * f(math.pi)  # half the angle, within ±π/2
                    q = half * half  # minimax polynomials, good to about 1e-6
                    sin = half * (
                        f(0.99999661) + q * (f(-0.16664828) + q * (f(8.306325e-3) - q * f(1.836365e-4)))
                    )
                    cos = f(0.99999995) + q * (
                        f(-0.49999905) + q * (f(4.1663585e-2) + q * (f(-1.3853704e-3) + q * f(2.315393e-5)))
                    )
                    amplitude = loss[i] / f(distance)
                    re[i] = amplitude * (cos * cos - sin * sin)
                    im[i] = amplitude * (f(2) * sin * cos)
        ceiling = s.ceiling[m]
        for i in range(len(ceiling)):
            ceiling[i] = FREE if i < s.size else -FREE
        for n in range(s.point.shape[1]):
            s.point[m, n] = -1


@kernel
def exact_terms(s: Search, m: int, x: float, terms: np.ndarray) -> None:
    """What an antenna at x on waveguide m adds to each user's channel, in double precision."""
    decay = math.exp(-s.attenuation * x) if s.attenuation > 0 else 1.0
    for k in range(len(terms)):
        distance = math.sqrt((x - s.x[k]) * (x - s.x[k]) + s.lateral[k, m])
        terms[k] = (s.gain[k] * decay / distance) * turn(-(distance + s.n_eff * x) * s.wavenumber)


@kernel
def occupy(s: Search, m: int, point: int, count: int) -> None:
    """Block (count = 1) or unblock (−1) the grid points within λ/2 of an antenna; −1 is no point."""
    if point >= 0:
        for i in range(max(0, point - s.gap + 1), min(s.size, point + s.gap)):
            s.ceiling[m, i] -= np.float32(2 * FREE * count)


@kernel
def place(s: Search, index: np.ndarray, w: np.ndarray) -> float:
    """Set the whole design; return the least SNR."""
    for m in range(index.shape[0]):
        s.w[m] = w[m]
        for n in range(index.shape[1]):
            occupy(s, m, s.point[m, n], -1)
            s.point[m, n] = index[m, n]
            occupy(s, m, index[m, n], 1)
            exact_terms(s, m, index[m, n] * s.step, s.terms[m, n])
    return refresh(s)


@kernel
def refresh(s: Search) -> float:
    """Sum the channel and the signals afresh, so that no rounding piles up; return the least SNR."""
    M, N, K = s.terms.shape
    for m in range(M):
        for k in range(K):
            total = 0j
            for n in range(N):
                total += s.terms[m, n, k]
            s.channel[k, m] = total
    return receive(s.channel, s.w, s.signal)


@kernel
def adopt_trial(s: Search, m: int, n: int) -> None:
    """Give antenna (m, n) the terms in ``s.trial``, and update the signals."""
    for k in range(len(s.trial)):
        s.signal[k] += s.w[m] * (s.trial[k] - s.terms[m, n, k])
        s.terms[m, n, k] = s.trial[k]
