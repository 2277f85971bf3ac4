"""Moves antennas off the grid: a pattern search on the soft minimum, which sharpens as it goes."""

import numpy as np

from pinchcast.kernels.positions.heat_bath import soft_snr, soft_transmit
from pinchcast.kernels.positions.moves import adopt_trial, change, lift, refresh
from pinchcast.kernels.positions.table import Search, exact_terms
from pinchcast.kernels.support.jit import kernel

_EXPONENTS, _SWEEPS = (8, 16, 32, 64, 128, 256, 512, 1024), 24


@kernel
def polish(
    s: Search, x: np.ndarray, steps: np.ndarray, limits: np.ndarray, spacing: float, scratch: np.ndarray
) -> None:
    """Improve the positions x (M, N), whose terms ``s`` holds, ``spacing`` apart and within limits (2, M).

    It is for line of sight and one group. steps: (M, N) and scratch: (max(K, M),) are working space.
    """
    M, N, K = s.terms.shape
    signal, longest = scratch[:K], 0.05 / s.wavenumber
    for m in range(M):
        for n in range(N):
            steps[m, n] = longest / 2
    for p in _EXPONENTS:
        for _ in range(_SWEEPS):
            level = soft_snr(s, s.signal, p)
            for m in range(M):
                for n in range(N):
                    low, high = limits[0, m], limits[1, m]
                    lift(s, m, n, n)
                    for other in range(N):
                        if x[m, other] < x[m, n]:
                            low = max(low, x[m, other] + spacing)
                        elif other != n:
                            high = min(high, x[m, other] - spacing)
                    for _ in range(2):
                        moved = min(max(x[m, n] + steps[m, n], low), high)
                        exact_terms(s, m, moved, s.trial)
                        for k in range(K):
                            signal[k] = s.signal[k] + s.w[m] * change(s, n, k)
                        reached = soft_snr(s, signal, p)
                        if reached > level and low <= high:
                            adopt_trial(s, m, n, n)
                            x[m, n], level = moved, reached
                            steps[m, n] = min(max(1.5 * steps[m, n], -longest), longest)
                            break
                        steps[m, n] *= -0.6
            refresh(s)
            soft_transmit(s, p, scratch[:M])
