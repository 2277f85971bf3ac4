"""Vector arithmetic on a block of grid points, which a scan holds in registers as four vectors."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from pinchcast.kernels.search.table import BLOCK
from pinchcast.kernels.support import simd
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.simd import LANES, above, divide, fma, load, maximum, minimum, multiply, splat

Vector = object  # a simd.vector; it exists only inside kernels
Block = tuple[Vector, ...]


@kernel(inline=True)
def load_block(array: np.ndarray, at: int) -> Block:
    """BLOCK numbers from flat offset ``at``."""
    return load(array, at), load(array, at + LANES), load(array, at + 2 * LANES), load(array, at + 3 * LANES)


@kernel(inline=True)
def filled(value: float) -> Block:
    """The same number at each point."""
    return splat(value), splat(value), splat(value), splat(value)


@kernel(inline=True)
def lesser(a: Block, b: Block) -> Block:
    """The minimum at each point."""
    return minimum(a[0], b[0]), minimum(a[1], b[1]), minimum(a[2], b[2]), minimum(a[3], b[3])


@kernel(inline=True)
def add_scaled(total: Block, factor: float, b: Block) -> Block:
    """total + factor·b."""
    f = splat(factor)
    return fma(f, b[0], total[0]), fma(f, b[1], total[1]), fma(f, b[2], total[2]), fma(f, b[3], total[3])


@kernel(inline=True)
def penalise(score: Block, top: Block, bottom: Block, p: int) -> Block:
    """score − (top / bottom)^p."""
    return (
        minus_power(score[0], divide(top[0], bottom[0]), p),
        minus_power(score[1], divide(top[1], bottom[1]), p),
        minus_power(score[2], divide(top[2], bottom[2]), p),
        minus_power(score[3], divide(top[3], bottom[3]), p),
    )


@kernel(inline=True)
def minus_power(score: Vector, ratio: Vector, p: int) -> Vector:
    """score − ratio^p for one vector. p is a power of two."""
    while p > 1:
        ratio, p = multiply(ratio, ratio), p >> 1
    return simd.subtract(score, ratio)


@kernel(inline=True)
def user_block(table: np.ndarray, at: int, polynomial: np.ndarray, k: int) -> Block:
    """User k's polynomial p₀|T|² + p₁·Re T + p₂·Im T + p₃ at the table entries T from flat offset ``at``."""
    p = splat(polynomial[k, 0]), splat(polynomial[k, 1]), splat(polynomial[k, 2]), splat(polynomial[k, 3])
    return (
        _polynomial(table, at, p),
        _polynomial(table, at + LANES, p),
        _polynomial(table, at + 2 * LANES, p),
        _polynomial(table, at + 3 * LANES, p),
    )


@kernel(inline=True)
def _polynomial(table: np.ndarray, at: int, p: tuple[Vector, ...]) -> Vector:
    re, im = load(table, at), load(table, at + BLOCK)
    return fma(re, fma(p[0], re, p[1]), fma(im, fma(p[0], im, p[2]), p[3]))


@kernel(inline=True)
def any_above(block: Block, cutoff: float) -> bool:
    """Whether any point has more than ``cutoff``."""
    return above(maximum(maximum(block[0], block[1]), maximum(block[2], block[3])), splat(cutoff)) != 0


@kernel(inline=True)
def block_best(block: Block) -> tuple[int, float]:
    """The index and the value of the first maximum."""
    top = simd.largest(maximum(maximum(block[0], block[1]), maximum(block[2], block[3])))
    tops = splat(top)
    lower = above(tops, block[0]) | above(tops, block[1]) << LANES
    lower |= above(tops, block[2]) << 2 * LANES | above(tops, block[3]) << 3 * LANES
    return trailing_zeros(~lower), top  # type: ignore[call-arg]
