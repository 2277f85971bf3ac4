"""The move of element-wise (coordinate) search: one antenna changes its position, and the others stay.

1. ``occupy`` frees the grid points that the antenna blocks.
2. ``remove_antenna`` finds what the channel loses without it, and ``points_for_rank`` the points to scan.
3. ``insert_antenna`` puts it on the chosen point, and updates the received signals in O(K) steps.

An antenna's ``rank`` is its index in the order along x. With equal power fractions the rank does not
matter, and stays n. Otherwise each rank is tried in turn, since the antennas that it passes change their
amplitudes (``strengths``) too.
"""

import numpy as np

from pinchcast.kernels.search.table import BLOCK, FREE, Search, grid_terms
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import copy, receive, times


@kernel(inline=True)
def occupy(search: Search, m: int, point: int, count: int) -> None:
    """Block (count = 1) or unblock (−1) the grid points within λ/2 of an antenna; −1 is no point."""
    if point >= 0:
        for i in range(max(0, point - search.gap + 1), min(search.point_count[m], point + search.gap)):
            search.ceiling[m, i] -= np.float32(2 * FREE * count)


@kernel
def set_design(search: Search, index: np.ndarray, w: np.ndarray) -> float:
    """Set the whole design; return the least SNR."""
    M, N = index.shape
    for m in range(M):
        search.w[m] = w[m]
        for n in range(N):
            occupy(search, m, search.point[m, n], -1)
        for n in range(N):
            rank = n
            if search.ranked:
                rank = 0
                for other in range(N):
                    rank += index[m, other] < index[m, n]
            search.point[m, rank] = index[m, n]
            occupy(search, m, index[m, n], 1)
            grid_terms(search, m, index[m, n], search.terms[m, rank])
    return refresh(search)


@kernel
def refresh(search: Search) -> float:
    """Recompute the channel and the signals, so that rounding errors do not grow; return the least SNR."""
    M, N, K = search.terms.shape
    for m in range(M):
        for k in range(K):
            total = 0j
            for n in range(N):
                total += times(search.terms[m, n, k], search.strengths[m, n])
            search.channel[k, m] = total
    return receive(search.channel, search.w, search.signal)


@kernel(inline=True)
def is_unfed(search: Search, m: int) -> bool:
    """Whether a prescribed beamformer gives waveguide m no power, so that its antennas do not matter."""
    return search.fixed_beamformer and search.w[m] == 0


@kernel(inline=True)
def ranks(search: Search, n: int) -> tuple[int, int]:
    """The range of ranks that antenna n can move to."""
    return (0, search.point.shape[1]) if search.ranked else (n, n + 1)


@kernel(inline=True)
def remove_antenna(search: Search, m: int, n: int, rank: int) -> None:
    """Set ``search.removed``: the antenna's own terms, and what those that it passes lose."""
    for k in range(len(search.removed)):
        search.removed[k] = times(search.terms[m, n, k], search.strengths[m, n])
    step = 1 if rank > n else -1
    while n != rank:
        n += step
        lost = search.strengths[m, n] - search.strengths[m, n - step]
        for k in range(len(search.removed)):
            search.removed[k] += times(search.terms[m, n, k], lost)


@kernel(inline=True)
def points_for_rank(search: Search, m: int, n: int, rank: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The blocks of the table in which antenna n has that rank, their ceiling, and their first point."""
    first, last, row = 0, search.table.shape[1], m
    if search.ranked:
        before, after = rank - (rank <= n), rank + (rank >= n)
        low = search.point[m, before] if before >= 0 else 0
        high = search.point[m, after] if after < search.point.shape[1] else search.point_count[m] - 1
        first, last, row = low // BLOCK, high // BLOCK + 1, len(search.w)
        for i in range(first * BLOCK, last * BLOCK):
            search.ceiling[row, i] = search.ceiling[m, i] if low <= i <= high else -FREE
    return search.table[m, first:last], search.ceiling[row, first * BLOCK :], first * BLOCK


@kernel(inline=True)
def change(search: Search, m: int, rank: int, k: int) -> complex:
    """What the move in ``search.trial`` and ``search.removed`` adds to user k's channel."""
    return times(search.trial[k], search.strengths[m, rank]) - search.removed[k]


@kernel(inline=True)
def adopt_trial(search: Search, m: int, n: int, rank: int) -> None:
    """Make that move in the terms and the signals."""
    step = 1 if rank > n else -1
    while n != rank:
        search.point[m, n] = search.point[m, n + step]
        copy(search.terms[m, n + step], search.terms[m, n])
        n += step
    for k in range(len(search.trial)):
        search.signal[k] += search.w[m] * change(search, m, rank, k)
        search.terms[m, rank, k] = search.trial[k]


@kernel(inline=True)
def insert_antenna(search: Search, m: int, n: int, rank: int, point: int) -> bool:
    """Put antenna n, whose point was unblocked, on ``point``, or back if that is −1. True if it moved.

    A scan whose scores overflow single precision can propose a blocked point. That is no move either.
    """
    moved = point >= 0 and point != search.point[m, n] and search.ceiling[m, point] > 0
    if moved:
        remove_antenna(search, m, n, rank)
        grid_terms(search, m, point, search.trial)
        adopt_trial(search, m, n, rank)
        search.point[m, rank] = point
    occupy(search, m, point if moved else search.point[m, n], 1)
    return moved
