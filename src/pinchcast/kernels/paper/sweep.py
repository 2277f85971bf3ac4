"""Element-wise one-dimensional search: the best grid point for one antenna while all others are fixed.

It maximises minₖ fₖ, the least of the users' surrogates. ``sweep`` does this for each antenna in turn:

1. Write each fₖ as a quadratic polynomial in the antenna's channel term (``set_polynomial``).
2. Evaluate the polynomials at all free points, in single precision and four vectors at a time (``scan``).
3. Score the best point again in double precision, and move the antenna only if it gains.
"""

import math

import numpy as np

from pinchcast.kernels.paper.surrogate import TINY, Surrogate, evaluate
from pinchcast.kernels.search import moves
from pinchcast.kernels.search.blocks import any_above, block_best, lesser, load_block, user_block
from pinchcast.kernels.search.table import BLOCK, Search, grid_terms
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import abs2, times


@kernel(inline=True)
def set_polynomial(
    search: Search, surrogate: Surrogate, m: int, rank: int, level: float, scale: float
) -> None:
    """Write (fₖ − level)·scale as p₀|T|² + p₁·Re T + p₂·Im T + p₃ in the moving antenna's table entry T."""
    for k in range(len(search.signal)):
        others = search.signal[k] - search.w[m] * search.removed[k]
        weight = times(search.w[m], search.user_gain[k] * search.strengths[m, rank])
        curved = surrogate.curvature[k] * (others - surrogate.centre[k]).conjugate()
        linear = (surrogate.gradient[k] - curved) * weight
        search.polynomial[k, 0] = -surrogate.curvature[k] * abs2(weight) * scale
        search.polynomial[k, 1] = 2 * scale * linear.real
        search.polynomial[k, 2] = -2 * scale * linear.imag
        search.polynomial[k, 3] = (evaluate(surrogate, k, others) - level) * scale


@kernel
def scan(table: np.ndarray, ceiling: np.ndarray, polynomial: np.ndarray) -> int:
    """The free point that maximises the least of the users' polynomials; −1 if none is above zero."""
    blocks, K = table.shape[:2]
    best, cutoff = -1, np.float32(0.0)
    for block in range(blocks):
        least = load_block(ceiling, block * BLOCK)
        for k in range(K):
            least = lesser(least, user_block(table, (block * K + k) * 2 * BLOCK, polynomial, k))
            if k & 7 == 7 and not any_above(least, cutoff):
                break  # after every eighth user, a block that cannot beat the best score is skipped
        if any_above(least, cutoff):
            lane, cutoff = block_best(least)
            best = block * BLOCK + lane
    return best


@kernel
def sweep(search: Search, surrogate: Surrogate) -> float:
    """Move each antenna in turn to the point that maximises minₖ fₖ; return the least SNR."""
    M, N, K = search.terms.shape
    level = math.inf
    for k in range(K):
        level = min(level, evaluate(surrogate, k, search.signal[k]))
    for m in range(M):
        if moves.is_unfed(search, m):
            continue
        for n in range(N):
            moves.occupy(search, m, search.point[m, n], -1)
            best, best_rank = -1, n
            low, high = moves.ranks(search, n)
            for rank in range(low, high):
                moves.remove_antenna(search, m, n, rank)
                set_polynomial(search, surrogate, m, rank, level, 1 / max(level, TINY) if level > 0 else 1.0)
                table, ceiling, first = moves.points_for_rank(search, m, n, rank)
                point = scan(table, ceiling, search.polynomial)
                if point >= 0 and first + point != search.point[m, n]:
                    grid_terms(search, m, first + point, search.trial)
                    reached = math.inf
                    for k in range(K):
                        signal = search.signal[k] + search.w[m] * moves.change(search, m, rank, k)
                        reached = min(reached, evaluate(surrogate, k, signal))
                    if reached > level:
                        best, best_rank, level = first + point, rank, reached
            moves.insert_antenna(search, m, n, best_rank, best)
    return moves.refresh(search)
