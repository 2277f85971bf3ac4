"""Pattern (compass) search: raises the soft minimum off the grid, for one group in line of sight.

1. Each antenna in turn tries a step. If it gains, the next step is longer; if not, shorter and reversed.
2. After each sweep, the beamformer takes a gradient step.
3. After some sweeps the exponent p doubles, so that the soft minimum approaches the least SNR.
"""

import numpy as np

from pinchcast.kernels.search.heat_bath import soft_snr, soft_transmit
from pinchcast.kernels.search.moves import adopt_trial, change, refresh, remove_antenna
from pinchcast.kernels.search.table import Search, exact_terms
from pinchcast.kernels.support.jit import kernel

# These values were found by trial. More exponents or sweeps end nearer to a local optimum, and take longer.
_EXPONENTS = (8, 16, 32, 64, 128, 256, 512, 1024)  # the soft-min exponents p, in this order
_SWEEPS = 24  # for each p
_LONGEST_STEP = 0.05  # in wavelengths; a longer step travels faster, but can jump over a peak
_GROWTH, _SHRINKAGE = 1.5, 0.6  # the factors on a step that raised the soft minimum, and on one that did not


@kernel
def pattern_search(
    search: Search, x: np.ndarray, steps: np.ndarray, limits: np.ndarray, spacing: float, scratch: np.ndarray
) -> None:
    """Improve the positions x (M, N), whose terms ``search`` holds, keeping them ``spacing`` apart.

    limits: (2, M) the lowest and the highest x. steps: (M, N) and scratch: (max(K, M),) are working space.
    """
    M, N, K = search.terms.shape
    signal, longest = scratch[:K], _LONGEST_STEP / search.wavenumber
    steps[:] = longest / 2
    for p in _EXPONENTS:
        for _ in range(_SWEEPS):
            level = soft_snr(search, search.signal, p)
            for m in range(M):
                for n in range(N):
                    low, high = limits[0, m], limits[1, m]
                    remove_antenna(search, m, n, n)
                    for other in range(N):
                        if x[m, other] < x[m, n]:
                            low = max(low, x[m, other] + spacing)
                        elif other != n:
                            high = min(high, x[m, other] - spacing)
                    for _ in range(2):
                        moved = min(max(x[m, n] + steps[m, n], low), high)
                        exact_terms(search, m, moved, search.trial)
                        for k in range(K):
                            signal[k] = search.signal[k] + search.w[m] * change(search, m, n, k)
                        reached = soft_snr(search, signal, p)
                        if reached > level and low <= high:
                            adopt_trial(search, m, n, n)
                            x[m, n], level = moved, reached
                            steps[m, n] = min(max(_GROWTH * steps[m, n], -longest), longest)
                            break
                        steps[m, n] *= -_SHRINKAGE
            refresh(search)
            soft_transmit(search, p, scratch[:M])
