"""Single-group multicast beamforming: semidefinite relaxation (SDR), Gaussian randomisation and SCA.

    maximise minₖ |hₖ·w|²   subject to   ‖w‖ = 1

The problem is NP-hard (Sidiropoulos, Davidson and Luo, IEEE Trans. Signal Processing, 2006).

1. Solve the relaxation (``sdr``) in the span of the users' channels. It gives a matrix X and an upper bound.
2. Take the principal eigenvector of X, by power iteration. Usually it meets the bound, and so is optimal.
3. If it does not, refine it by successive convex approximation (``sca``).
4. While the bound is not met, sample further starts from CN(0, X) and refine them. Keep the best result.
"""

from typing import NamedTuple

import numpy as np

from pinchcast.kernels.beamforming.sca import refine
from pinchcast.kernels.beamforming.sdr import relax
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.linalg import cholesky, expand, span
from pinchcast.kernels.support.scalar import copy, normalise, random_normal, receive

# These values were found by trial. Larger ones come nearer to the optimum, and take longer.
_TIGHT = 1 - 1e-5  # a least SNR of this fraction of the bound ends the search
_SAMPLES = 16  # each random start is the best of this many samples
_POWER_ITERATIONS = 12  # for the principal eigenvector


class Found(NamedTuple):
    """Beamformers for R channels."""

    w: np.ndarray  # (R, n), or (R, n, G) for several groups
    weights: np.ndarray  # (R, K) dual weights of each group's semidefinite relaxation, which certify a bound
    fallbacks: np.ndarray  # (R,) failed steps that were worked around


@kernel(allocates=True)
def best_beamformer(
    channel: np.ndarray, starts: int, state: np.ndarray, w: np.ndarray, weights: np.ndarray
) -> tuple[float, int]:
    """Fill the unit beamformer w (n,) and the relaxation's dual ``weights`` (K,).

    channel: (K, n), scaled by √Pt/σ; starts: the most random starts; state: (1,), the random state.
    Returns the least SNR, and the number of failed steps that were worked around.
    """
    h, basis = span(channel)
    r = h.shape[1]
    square = np.empty((2, r, r), np.complex128)
    signal = np.empty(len(h), np.complex128)
    vectors = np.empty((4, r), np.complex128)
    x, root, best, y, sample, white = square[0], square[1], vectors[0], vectors[1], vectors[2], vectors[3]
    bound = relax(h, weights, x)
    for i in range(r):
        for j in range(r):
            root[i, j] = x[i, j] * (1 + 1e-9 * (i == j)) if j <= i else 0
    factored = cholesky(root, r)  # X = root·rootᴴ, once the inverted diagonal is restored
    for i in range(r):
        if factored:
            root[i, i] = 1 / root[i, i].real
        else:  # samples through X itself still lie in its span
            copy(x[i], root[i])
    reached, failures = -1.0, int(not factored)
    for start in range(starts + 1):
        snr = -1.0
        samples, power_iterations = (_SAMPLES, 0) if start else (1, _POWER_ITERATIONS)
        for _ in range(samples):
            for i in range(r):
                white[i] = random_normal(state)
            receive(root, white, sample)
            for _ in range(power_iterations):
                receive(x, sample, white)
                copy(white, sample)
                normalise(sample)
            normalise(sample)
            sample_snr = receive(h, sample, signal)
            if sample_snr > snr:
                snr = sample_snr
                copy(sample, y)
        if snr < _TIGHT * bound:
            snr, failed = refine(h, y, signal, sample)
            failures += failed
        if snr > reached:
            reached = snr
            copy(y, best)
        if reached >= _TIGHT * bound:
            break
    expand(basis, best, w)
    normalise(w)
    return receive(channel, w, signal), failures


@kernel
def best_beamformers(channel: np.ndarray, starts: int, states: np.ndarray, found: Found) -> None:
    """Fill ``found`` by ``best_beamformer``, for channels (R, K, n) and random states (R,)."""
    for r in range(len(channel)):
        _, failures = best_beamformer(channel[r], starts, states[r : r + 1], found.w[r], found.weights[r])
        found.fallbacks[r] = failures
