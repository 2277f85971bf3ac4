"""The search of ``exhaustive``."""

import math

import numpy as np

from pinchcast.kernels import table
from pinchcast.kernels.beamformer import best_beamformer
from pinchcast.kernels.jit import kernel
from pinchcast.kernels.objective import Objective
from pinchcast.kernels.scalar import abs2, copy

_STARTS = 8


@kernel
def try_all(
    s: table.Search,
    f: Objective,
    terms: np.ndarray,
    sums: np.ndarray,
    weights: np.ndarray,
    state: np.ndarray,
    index: np.ndarray,
    w: np.ndarray,
) -> int:
    """Count placements like an odometer; ``sums[a]`` adds up the antennas before a on its guide."""
    M, N, K = s.terms.shape
    for m in range(M):
        for point in range(s.size):
            table.exact_terms(s, m, point * s.step, terms[m, point])
    best, failures, last = -1.0, 0, M * N - 1
    antenna, s.point[0, 0] = 0, -1
    while antenna >= 0:
        m, n = divmod(antenna, N)
        if antenna < last:
            s.point[m, n] += 1
            if s.point[m, n] >= s.size - (N - 1 - n) * s.gap:
                antenna -= 1
                continue
            for k in range(K):
                s.channel[k, m] = sums[antenna, k] + terms[m, s.point[m, n], k]
                sums[antenna + 1, k] = s.channel[k, m] if n + 1 < N else 0
            antenna += 1
            s.point[antenna // N, antenna % N] = s.point[m, n] + s.gap - 1 if n + 1 < N else -1
            continue
        row, before, channel = terms[m], sums[last], s.channel
        for point in range(s.point[m, n] + 1, s.size):
            snr = math.inf  # no beamformer gives a user more than the norm of its channel
            for k in range(K):
                channel[k, m] = before[k] + row[point, k]
                alone = 0.0
                for other in range(M):
                    alone += abs2(channel[k, other])
                snr = min(snr, alone)
                if snr <= best:
                    break
            if snr > best and M > 1:
                snr, failed = best_beamformer(channel, f, _STARTS, state, s.w, weights)
                failures += failed
            if snr > best:
                best, s.point[m, n] = snr, point
                for other in range(M):
                    copy(s.point[other], index[other])
                    w[other] = s.w[other] if M > 1 else 1
        antenna -= 1
    return failures
