"""Exhaustive search with pruning: the placement on the grid with the highest least SNR.

1. Go through all feasible placements in lexicographic order, so that the last antenna moves fastest.
2. Skip a placement if some user's channel norm shows that no beamformer can beat the best so far.
3. Otherwise find its beamformer by semidefinite relaxation (SDR), and keep it if it is better.
"""

import math

import numpy as np

from pinchcast.kernels.beamforming.multicast import best_beamformer
from pinchcast.kernels.search.table import Search, grid_terms
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import copy, copy_rows, receive, squared_norm, times

# The random starts for w, where the relaxation is not tight. More are safer and slower; 8 was found by trial.
_STARTS = 8


@kernel
def try_all(
    search: Search, terms: np.ndarray, sums: np.ndarray, state: np.ndarray, index: np.ndarray, w: np.ndarray
) -> int:
    """Put the best grid points in ``index`` (M, N) and their beamformer in ``w``; count failed steps.

    If w is not optimised, ``search.w`` must hold it. ``state`` (1,) is that of the random numbers. The rest
    is working space: terms (M, points, K), and sums (M·N + 1, K), whose row a adds up the antennas before
    antenna a on its waveguide. ``search.snr`` takes the relaxation's dual weights, which are not needed.
    """
    M, N, K = search.terms.shape
    for m in range(M):
        for point in range(search.point_count[m]):
            grid_terms(search, m, point, terms[m, point])
    best, failures, last = -1.0, 0, M * N - 1
    antenna, search.point[0, 0] = 0, -1
    while antenna >= 0:
        m, n = divmod(antenna, N)
        if antenna < last:
            search.point[m, n] += 1
            if search.point[m, n] >= search.point_count[m] - (N - 1 - n) * search.gap:
                antenna -= 1
                continue
            for k in range(K):
                term = times(terms[m, search.point[m, n], k], search.strengths[m, n])
                search.channel[k, m] = sums[antenna, k] + term
                sums[antenna + 1, k] = search.channel[k, m] if n + 1 < N else 0
            antenna += 1
            search.point[antenna // N, antenna % N] = search.point[m, n] + search.gap - 1 if n + 1 < N else -1
            continue
        row, before, channel = terms[m], sums[last], search.channel
        for point in range(search.point[m, n] + 1, search.point_count[m]):
            snr = math.inf  # no beamformer gives a user more than the norm of its channel
            for k in range(K):
                channel[k, m] = before[k] + times(row[point, k], search.strengths[m, n])
                snr = min(snr, squared_norm(channel[k]))
                if snr <= best:
                    break
            if snr > best and not search.optimises_w:
                snr = receive(channel, search.w, search.signal)
            elif snr > best:
                snr, failed = best_beamformer(channel, _STARTS, state, search.w, search.snr)
                failures += failed
            if snr > best:
                best, search.point[m, n] = snr, point
                copy_rows(search.point, index)
                copy(search.w, w)
        antenna -= 1
    return failures
