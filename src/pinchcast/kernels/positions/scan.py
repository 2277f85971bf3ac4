"""The position scan: the best grid point for one antenna while all others stay put.

Scans run in single precision and only propose a move; the move is accepted in double precision.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from pinchcast.kernels.positions.moves import change, lift, occupy, opening, put_down, ranks, refresh
from pinchcast.kernels.positions.table import BLOCK, Search, grid_terms
from pinchcast.kernels.support import simd
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import abs2, times
from pinchcast.kernels.support.simd import LANES, above, fma, load, maximum, minimum, splat
from pinchcast.kernels.surrogate import TINY, Objective, evaluate

Vector = object  # a simd.vector; it exists only inside kernels


@kernel(inline=True)
def set_polynomial(s: Search, f: Objective, m: int, rank: int, level: float, scale: float) -> None:
    """Write (fₖ − level)·scale as p₀|T|² + p₁·Re T + p₂·Im T + p₃ in the lifted antenna's table entry T."""
    for k in range(len(s.signal)):
        others = s.signal[k] - s.w[m] * s.removed[k]
        weight = times(s.w[m], s.users[k, -1] * s.strengths[rank])
        slope = (f.slope[k] - f.curvature[k] * (others - f.centre[k]).conjugate()) * weight
        s.polynomial[k, 0] = -f.curvature[k] * abs2(weight) * scale
        s.polynomial[k, 1] = 2 * scale * slope.real
        s.polynomial[k, 2] = -2 * scale * slope.imag
        s.polynomial[k, 3] = (evaluate(f, k, others) - level) * scale


@kernel
def user_block(table: np.ndarray, at: int, polynomial: np.ndarray, k: int) -> tuple[Vector, ...]:
    """User k's polynomial at the BLOCK table entries from flat offset ``at``, as four vectors."""
    p = (splat(polynomial[k, 0]), splat(polynomial[k, 1]), splat(polynomial[k, 2]), splat(polynomial[k, 3]))
    return (
        _polynomial(table, at, p),
        _polynomial(table, at + LANES, p),
        _polynomial(table, at + 2 * LANES, p),
        _polynomial(table, at + 3 * LANES, p),
    )


@kernel
def _polynomial(table: np.ndarray, at: int, p: tuple[Vector, ...]) -> Vector:
    re, im = load(table, at), load(table, at + BLOCK)
    return fma(re, fma(p[0], re, p[1]), fma(im, fma(p[0], im, p[2]), p[3]))


@kernel
def load_block(array: np.ndarray, at: int) -> tuple[Vector, ...]:
    """BLOCK numbers from flat offset ``at``, as four vectors."""
    return load(array, at), load(array, at + LANES), load(array, at + 2 * LANES), load(array, at + 3 * LANES)


@kernel
def block_best(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[int, float]:
    """The place and the value of the first maximum in a block."""
    top = simd.largest(maximum(maximum(a, b), maximum(c, d)))
    t = splat(top)
    lower = above(t, a) | above(t, b) << LANES | above(t, c) << 2 * LANES | above(t, d) << 3 * LANES
    return trailing_zeros(~lower), top  # type: ignore[call-arg]


@kernel
def scan(table: np.ndarray, ceiling: np.ndarray, polynomial: np.ndarray) -> int:
    """The free point that maximises the least of the users' polynomials; −1 if none is above zero."""
    blocks, K = table.shape[:2]
    best, bar = -1, splat(0.0)
    for block in range(blocks):
        a, b, c, d = load_block(ceiling, block * BLOCK)
        for k in range(K):
            u = user_block(table, (block * K + k) * 2 * BLOCK, polynomial, k)
            a, b, c, d = minimum(a, u[0]), minimum(b, u[1]), minimum(c, u[2]), minimum(d, u[3])
            if k & 7 == 7 and not above(maximum(maximum(a, b), maximum(c, d)), bar):
                break
        if above(maximum(maximum(a, b), maximum(c, d)), bar):
            lane, top = block_best(a, b, c, d)
            best, bar = block * BLOCK + lane, splat(top)
    return best


@kernel
def sweep(s: Search, f: Objective) -> float:
    """Move each antenna in turn to the point that maximises minₖ fₖ; return the least SNR."""
    M, N, K = s.terms.shape
    level = math.inf
    for k in range(K):
        level = min(level, evaluate(f, k, s.signal[k]))
    for m in range(M):
        for n in range(0 if s.held and s.w[m] == 0 else N):
            occupy(s, m, s.point[m, n], -1)
            best, best_rank = -1, n
            low, high = ranks(s, n)
            for rank in range(low, high):
                lift(s, m, n, rank)
                set_polynomial(s, f, m, rank, level, 1 / max(level, TINY) if level > 0 else 1.0)
                table, ceiling, first = opening(s, m, n, rank)
                point = scan(table, ceiling, s.polynomial)
                if point >= 0 and first + point != s.point[m, n]:
                    grid_terms(s, m, first + point, s.trial)
                    reached = math.inf
                    for k in range(K):
                        reached = min(reached, evaluate(f, k, s.signal[k] + s.w[m] * change(s, rank, k)))
                    if reached > level:
                        best, best_rank, level = first + point, rank, reached
            put_down(s, m, n, best_rank, best)
    return refresh(s)
