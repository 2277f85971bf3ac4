"""Successive convex approximation (SCA) for a local maximum of minₖ |hₖ·w|² over ‖w‖ = 1.

1. Hold the phase uₖ of each user's signal. Then Re(conj(uₖ)·hₖ·w) is a tangent below |hₖ·w|.
2. Find the shortest w with Re(conj(uₖ)·hₖ·w) ≥ 1 for all k, which is a quadratic program.
3. Scale it to unit norm, and repeat until the least SNR stops rising.

Step 2 is Lawson and Hanson's active-set method for min ½‖Σ zₖaₖ‖² + ½(1 − Σ zₖ)² over z ≥ 0, where aₖ are the
constraints' rows. Few constraints are active, and nearly the same ones in each step, so that set is reused.
"""

import math

import numpy as np

from pinchcast.kernels.paper.socp import adopt
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.linalg import cholesky, solve
from pinchcast.kernels.support.scalar import abs2, add, dot, receive, squared_norm, times

# These values were found by trial. They trade the accuracy of the local maximum against time.
_STEPS = 100  # at most
_TOLERANCE = 1e-6  # a smaller relative gain in the least SNR ends the refinement


@kernel(allocates=True)
def refine(h: np.ndarray, w: np.ndarray, signal: np.ndarray, scratch: np.ndarray) -> tuple[float, int]:
    """Improve the unit beamformer w (n,) in place, for a channel h (K, n) scaled by √Pt/σ.

    ``signal`` (K,) and ``scratch`` (n,) are overwritten.
    Returns the least SNR, and 1 if a step failed, else 0.
    """
    K, n = h.shape
    most = min(K, 2 * n + 1) + 1
    rows, gram, vectors = np.empty((K, 2 * n)), np.empty((most, most)), np.empty((3, max(most, 2 * n)))
    active, x, count, weakest = np.empty(most, np.int64), vectors[0, : 2 * n], 0, math.inf
    for k in range(K):
        weakest = min(weakest, squared_norm(h[k]))
    snr = receive(h, w, signal)
    for _ in range(_STEPS):
        for k in range(K):
            size = math.sqrt(abs2(signal[k]))
            rotation = times(signal[k].conjugate(), 1 / size) if size > 0 else 1 + 0j
            rotation = times(rotation, 1 / math.sqrt(weakest))
            for i in range(n):
                entry = rotation * h[k, i]
                rows[k, i], rows[k, n + i] = entry.real, -entry.imag
        count = _shortest(rows, active, count, gram, vectors)
        if count < 0:
            return snr, 1
        for i in range(n):
            scratch[i] = complex(x[i], x[n + i])
        before, snr = snr, adopt(h, scratch, w, signal)
        if snr <= before * (1 + _TOLERANCE):
            break
    return snr, 0


@kernel
def _shortest(rows: np.ndarray, active: np.ndarray, count: int, gram: np.ndarray, vectors: np.ndarray) -> int:
    """Solve step 2, starting from ``count`` active users with the weights z; set x to the answer's direction.

    x and z are the first rows of ``vectors``. Returns the new number of active users, or −1 if it fails.
    """
    x, z, trial = vectors[0, : rows.shape[1]], vectors[1], vectors[2]
    carried = count > 0
    for _ in range(20 + 10 * len(active)):
        for a in range(count):
            trial[a] = 1.0
            for b in range(a + 1):
                gram[a, b] = (dot(rows[active[a]], rows[active[b]]) + 1) * (1 + 1e-13 * (a == b))
        if count == len(active) or not cholesky(gram, count):
            if not carried:
                break
            count, carried = 0, False  # the new phases have made the old set dependent
        solve(gram, trial, count)
        length, leaving = 1.0, -1
        for a in range(count):
            if trial[a] <= 0 and z[a] <= length * (z[a] - trial[a]):
                length, leaving = z[a] / (z[a] - trial[a]), a
        level = 1.0
        for a in range(count):
            z[a] += length * (trial[a] - z[a])
            level -= z[a]
        if leaving >= 0:
            count -= 1
            active[leaving], z[leaving] = active[count], z[count]
            continue
        x[:] = 0
        for a in range(count):
            add(z[a], rows[active[a]], x)
        worst, level = -1, level * (1 - 1e-7)
        for k in range(len(rows)):
            served = dot(rows[k], x)
            if served < level:
                worst, level = k, served
        if worst < 0:
            return count
        active[count], z[count] = worst, 0.0
        count += 1
    return -1
