"""Moving one antenna of a search.

A move takes antenna n of waveguide m to a grid point and a ``rank``. With equal shares the rank stays n.
Otherwise each rank is tried in turn, since the antennas that it passes change their strengths too.
"""

import numpy as np

from pinchcast.kernels.positions.table import BLOCK, FREE, Search, grid_terms
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import receive, times


@kernel(inline=True)
def occupy(s: Search, m: int, point: int, count: int) -> None:
    """Block (count = 1) or unblock (−1) the grid points within λ/2 of an antenna; −1 is no point."""
    if point >= 0:
        for i in range(max(0, point - s.gap + 1), min(s.rows[1, m], point + s.gap)):
            s.ceiling[m, i] -= np.float32(2 * FREE * count)


@kernel
def place(s: Search, index: np.ndarray, w: np.ndarray) -> float:
    """Set the whole design; return the least SNR."""
    M, N = index.shape
    for m in range(M):
        s.w[m] = w[m]
        for n in range(N):
            occupy(s, m, s.point[m, n], -1)
        for n in range(N):
            rank = n
            if s.ranked:
                rank = 0
                for other in range(N):
                    rank += index[m, other] < index[m, n]
            s.point[m, rank] = index[m, n]
            occupy(s, m, index[m, n], 1)
            grid_terms(s, m, index[m, n], s.terms[m, rank])
    return refresh(s)


@kernel
def refresh(s: Search) -> float:
    """Sum the channel and the signals afresh, so that no rounding piles up; return the least SNR."""
    M, N, K = s.terms.shape
    for m in range(M):
        for k in range(K):
            total = 0j
            for n in range(N):
                total += times(s.terms[m, n, k], s.strengths[n])
            s.channel[k, m] = total
    return receive(s.channel, s.w, s.signal)


@kernel(inline=True)
def ranks(s: Search, n: int) -> tuple[int, int]:
    """The range of ranks that antenna n can move to."""
    return (0, len(s.strengths)) if s.ranked else (n, n + 1)


@kernel(inline=True)
def lift(s: Search, m: int, n: int, rank: int) -> None:
    """Set ``s.removed``: the antenna's own terms, and what those that it passes lose."""
    for k in range(len(s.removed)):
        s.removed[k] = times(s.terms[m, n, k], s.strengths[n])
    way = 1 if rank > n else -1
    while n != rank:
        n += way
        for k in range(len(s.removed)):
            s.removed[k] += times(s.terms[m, n, k], s.strengths[n] - s.strengths[n - way])


@kernel(inline=True)
def opening(s: Search, m: int, n: int, rank: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The blocks of the table in which antenna n has that rank, their ceiling, and their first point."""
    first, last, row = 0, s.table.shape[1], m
    if s.ranked:
        before, after = rank - (rank <= n), rank + (rank >= n)
        low = s.point[m, before] if before >= 0 else 0
        high = s.point[m, after] if after < len(s.strengths) else s.rows[1, m] - 1
        first, last, row = low // BLOCK, high // BLOCK + 1, len(s.w)
        for i in range(first * BLOCK, last * BLOCK):
            s.ceiling[row, i] = s.ceiling[m, i] if low <= i <= high else -FREE
    return s.table[m, first:last], s.ceiling[row, first * BLOCK :], first * BLOCK


@kernel(inline=True)
def change(s: Search, rank: int, k: int) -> complex:
    """What the move in ``s.trial`` and ``s.removed`` adds to user k's channel."""
    return times(s.trial[k], s.strengths[rank]) - s.removed[k]


@kernel(inline=True)
def adopt_trial(s: Search, m: int, n: int, rank: int) -> None:
    """Make that move in the terms and the signals."""
    way = 1 if rank > n else -1
    while n != rank:
        s.point[m, n] = s.point[m, n + way]
        for k in range(len(s.trial)):
            s.terms[m, n, k] = s.terms[m, n + way, k]
        n += way
    for k in range(len(s.trial)):
        s.signal[k] += s.w[m] * change(s, rank, k)
        s.terms[m, rank, k] = s.trial[k]


@kernel(inline=True)
def put_down(s: Search, m: int, n: int, rank: int, point: int) -> bool:
    """End the turn of antenna n, whose place was unblocked: move it, unless the point is −1 or its own."""
    moved = point >= 0 and point != s.point[m, n]
    if moved:
        lift(s, m, n, rank)
        grid_terms(s, m, point, s.trial)
        adopt_trial(s, m, n, rank)
        s.point[m, rank] = point
    occupy(s, m, point if moved else s.point[m, n], 1)
    return moved
