"""Element-wise one-dimensional search: the best grid point for one antenna while all others stay put.

It maximises minₖ fₖ, the least of the users' surrogates. ``sweep`` does this for each antenna in turn:

1. Write each fₖ as a quadratic polynomial in the antenna's channel term (``set_polynomial``).
2. Evaluate the polynomials at all free points, in single precision and four vectors at a time (``scan``).
3. Score the best point again in double precision, and move the antenna only if it gains.
"""

import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from pinchcast.kernels.paper.surrogate import TINY, Surrogate, evaluate
from pinchcast.kernels.search.moves import change, lift, occupy, opening, put_down, ranks, refresh
from pinchcast.kernels.search.table import BLOCK, Search, grid_terms
from pinchcast.kernels.support import simd
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import abs2, times
from pinchcast.kernels.support.simd import LANES, above, fma, load, maximum, minimum, splat

Vector = object  # a simd.vector; it exists only inside kernels


@kernel(inline=True)
def set_polynomial(
    search: Search, surrogate: Surrogate, m: int, rank: int, level: float, scale: float
) -> None:
    """Write (fₖ − level)·scale as p₀|T|² + p₁·Re T + p₂·Im T + p₃ in the lifted antenna's table entry T."""
    for k in range(len(search.signal)):
        others = search.signal[k] - search.w[m] * search.removed[k]
        weight = times(search.w[m], search.user_gain[k] * search.strengths[rank])
        slope = (
            surrogate.slope[k] - surrogate.curvature[k] * (others - surrogate.centre[k]).conjugate()
        ) * weight
        search.polynomial[k, 0] = -surrogate.curvature[k] * abs2(weight) * scale
        search.polynomial[k, 1] = 2 * scale * slope.real
        search.polynomial[k, 2] = -2 * scale * slope.imag
        search.polynomial[k, 3] = (evaluate(surrogate, k, others) - level) * scale


@kernel
def user_block(table: np.ndarray, at: int, polynomial: np.ndarray, k: int) -> tuple[Vector, ...]:
    """User k's polynomial at the BLOCK table entries from flat offset ``at``, as four vectors."""
    coefficients = (
        splat(polynomial[k, 0]),
        splat(polynomial[k, 1]),
        splat(polynomial[k, 2]),
        splat(polynomial[k, 3]),
    )
    return (
        _polynomial(table, at, coefficients),
        _polynomial(table, at + LANES, coefficients),
        _polynomial(table, at + 2 * LANES, coefficients),
        _polynomial(table, at + 3 * LANES, coefficients),
    )


@kernel
def _polynomial(table: np.ndarray, at: int, coefficients: tuple[Vector, ...]) -> Vector:
    re, im = load(table, at), load(table, at + BLOCK)
    return fma(
        re,
        fma(coefficients[0], re, coefficients[1]),
        fma(im, fma(coefficients[0], im, coefficients[2]), coefficients[3]),
    )


@kernel
def load_block(array: np.ndarray, at: int) -> tuple[Vector, ...]:
    """BLOCK numbers from flat offset ``at``, as four vectors."""
    return load(array, at), load(array, at + LANES), load(array, at + 2 * LANES), load(array, at + 3 * LANES)


@kernel
def block_best(part0: Vector, part1: Vector, part2: Vector, part3: Vector) -> tuple[int, float]:
    """The place and the value of the first maximum in a block."""
    top = simd.largest(maximum(maximum(part0, part1), maximum(part2, part3)))
    bar = splat(top)
    lower = (
        above(bar, part0)
        | above(bar, part1) << LANES
        | above(bar, part2) << 2 * LANES
        | above(bar, part3) << 3 * LANES
    )
    return trailing_zeros(~lower), top  # type: ignore[call-arg]


@kernel
def scan(table: np.ndarray, ceiling: np.ndarray, polynomial: np.ndarray) -> int:
    """The free point that maximises the least of the users' polynomials; −1 if none is above zero."""
    blocks, K = table.shape[:2]
    best, bar = -1, splat(0.0)
    for block in range(blocks):
        least0, least1, least2, least3 = load_block(ceiling, block * BLOCK)
        for k in range(K):
            values = user_block(table, (block * K + k) * 2 * BLOCK, polynomial, k)
            least0, least1, least2, least3 = (
                minimum(least0, values[0]),
                minimum(least1, values[1]),
                minimum(least2, values[2]),
                minimum(least3, values[3]),
            )
            # After every eighth user, give up a block that cannot win.
            if k & 7 == 7 and not above(maximum(maximum(least0, least1), maximum(least2, least3)), bar):
                break
        if above(maximum(maximum(least0, least1), maximum(least2, least3)), bar):
            lane, top = block_best(least0, least1, least2, least3)
            best, bar = block * BLOCK + lane, splat(top)
    return best


@kernel
def sweep(search: Search, surrogate: Surrogate) -> float:
    """Move each antenna in turn to the point that maximises minₖ fₖ; return the least SNR."""
    M, N, K = search.terms.shape
    level = math.inf
    for k in range(K):
        level = min(level, evaluate(surrogate, k, search.signal[k]))
    for m in range(M):
        for n in range(0 if search.fixed_beamformer and search.w[m] == 0 else N):
            occupy(search, m, search.point[m, n], -1)
            best, best_rank = -1, n
            low, high = ranks(search, n)
            for rank in range(low, high):
                lift(search, m, n, rank)
                set_polynomial(search, surrogate, m, rank, level, 1 / max(level, TINY) if level > 0 else 1.0)
                table, ceiling, first = opening(search, m, n, rank)
                point = scan(table, ceiling, search.polynomial)
                if point >= 0 and first + point != search.point[m, n]:
                    grid_terms(search, m, first + point, search.trial)
                    reached = math.inf
                    for k in range(K):
                        reached = min(
                            reached,
                            evaluate(surrogate, k, search.signal[k] + search.w[m] * change(search, rank, k)),
                        )
                    if reached > level:
                        best, best_rank, level = first + point, rank, reached
            put_down(search, m, n, best_rank, best)
    return refresh(search)
