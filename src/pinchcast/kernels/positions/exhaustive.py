"""The search of ``exhaustive``."""

import math

import numpy as np

from pinchcast.kernels.beamforming.multicast import best_beamformer
from pinchcast.kernels.positions import table
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import abs2, copy, receive, times

_STARTS = 8


@kernel
def try_all(
    s: table.Search,
    terms: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
    state: np.ndarray,
    index: np.ndarray,
    w: np.ndarray,
) -> int:
    """Count placements like an odometer; ``sums[a]`` adds up the antennas before a on its guide.

    If w is held, ``s.w`` must hold it. Returns the failed transmit steps.
    """
    M, N, K = s.terms.shape
    for m in range(M):
        for point in range(s.rows[1, m]):
            table.grid_terms(s, m, point, terms[m, point])
    best, failures, last = -1.0, 0, M * N - 1
    antenna, s.point[0, 0] = 0, -1
    while antenna >= 0:
        m, n = divmod(antenna, N)
        if antenna < last:
            s.point[m, n] += 1
            if s.point[m, n] >= s.rows[1, m] - (N - 1 - n) * s.gap:
                antenna -= 1
                continue
            for k in range(K):
                s.channel[k, m] = sums[antenna, k] + times(terms[m, s.point[m, n], k], s.strengths[n])
                sums[antenna + 1, k] = s.channel[k, m] if n + 1 < N else 0
            antenna += 1
            s.point[antenna // N, antenna % N] = s.point[m, n] + s.gap - 1 if n + 1 < N else -1
            continue
        row, before, channel = terms[m], sums[last], s.channel
        for point in range(s.point[m, n] + 1, s.rows[1, m]):
            snr = math.inf  # no beamformer gives a user more than the norm of its channel
            for k in range(K):
                channel[k, m] = before[k] + times(row[point, k], s.strengths[n])
                alone = 0.0
                for other in range(M):
                    alone += abs2(channel[k, other])
                snr = min(snr, alone)
                if snr <= best:
                    break
            if snr > best and s.held:
                snr = receive(channel, s.w, s.signal)
            elif snr > best:
                snr, failed = best_beamformer(channel, _STARTS, state, s.w, weights)
                failures += failed
            if snr > best:
                best, s.point[m, n] = snr, point
                for other in range(M):
                    copy(s.point[other], index[other])
                    w[other] = s.w[other]
        antenna -= 1
    return failures
