"""A local optimum of minₖ |hₖ·w|, by repeated steps on the tangents of |hₖ·w|.

With the phases uₖ of the signals held, a step finds the shortest w with Re(conj(uₖ)·hₖ·w) ≥ 1 for all k.
Few users bind, and the next step binds nearly the same. So it works on an active set that is carried over:
Lawson and Hanson's method for min ½‖Σ zₖaₖ‖² + ½(1 − Σ zₖ)² over z ≥ 0, where aₖ are the constraints' rows.
"""

import math

import numpy as np

from pinchcast.kernels.beamforming.socp import adopt
from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.linalg import backward, cholesky, forward
from pinchcast.kernels.support.scalar import abs2, add, dot, receive, times

_STEPS, _TOLERANCE = 100, 1e-6


@kernel(allocates=True)
def refine(h: np.ndarray, w: np.ndarray, signal: np.ndarray, scratch: np.ndarray) -> tuple[float, int]:
    """Improve w for a (K, n) channel. Returns the least SNR, and 1 if a step failed, else 0."""
    K, n = h.shape
    most = min(K, 2 * n + 1) + 1
    rows, gram, vectors = np.empty((K, 2 * n)), np.empty((most, most)), np.empty((3, max(most, 2 * n)))
    active, x, count, weakest = np.empty(most, np.int64), vectors[0, : 2 * n], 0, math.inf
    for k in range(K):
        norm = 0.0
        for i in range(n):
            norm += abs2(h[k, i])
        weakest = min(weakest, norm)
    snr = receive(h, w, signal)
    for _ in range(_STEPS):
        for k in range(K):
            size = math.sqrt(abs2(signal[k]))
            back = times(signal[k].conjugate(), 1 / size) if size > 0 else 1 + 0j
            back = times(back, 1 / math.sqrt(weakest))
            for i in range(n):
                entry = back * h[k, i]
                rows[k, i], rows[k, n + i] = entry.real, -entry.imag
        count = _shortest(rows, active, count, gram, vectors[1], vectors[2], x)
        if count < 0:
            return snr, 1
        for i in range(n):
            scratch[i] = complex(x[i], x[n + i])
        before, snr = snr, adopt(h, scratch, w, signal)
        if snr <= before * (1 + _TOLERANCE):
            break
    return snr, 0


@kernel
def _shortest(
    rows: np.ndarray,
    active: np.ndarray,
    count: int,
    gram: np.ndarray,
    z: np.ndarray,
    trial: np.ndarray,
    x: np.ndarray,
) -> int:
    """From ``count`` active users with the weights z, set x to the answer's direction.

    Returns their new number, or −1 if it fails.
    """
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
        forward(gram, trial, count)
        backward(gram, trial, count)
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
        for i in range(len(x)):
            x[i] = 0.0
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
