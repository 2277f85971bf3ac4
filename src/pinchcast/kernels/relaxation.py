"""The semidefinite relaxation of max-min beamforming, solved in its dual by a barrier method.

    maximise Σₖ yₖ   subject to   Z = I − Σₖ yₖ·hₖᴴhₖ ⪰ 0,  y ≥ 0

No unit beamformer has a least SNR above 1/Σy, and Z⁻¹ is proportional to the relaxed solution.
"""

import math

import numpy as np

from pinchcast.kernels.jit import kernel
from pinchcast.kernels.linalg import backward, cholesky, forward
from pinchcast.kernels.scalar import abs2, copy

_GAP = 1e-7  # relative
_FIRST_USERS, _ADDED_USERS, _ROUNDS = 24, 12, 16


@kernel(allocates=True)
def relax(h: np.ndarray, y: np.ndarray, factor: np.ndarray) -> float:
    """For a (K, r) channel, fill y (K,) and the Cholesky factor (r, r) of Z; return the bound 1/Σy.

    A Newton step costs the cube of the number of users, and few of them bind. So it starts with the
    weakest users and adds those whom the solution serves worst; any subset gives a true bound.
    """
    K, r = h.shape
    chosen = np.empty(K, np.int64)
    served = np.empty(K)
    column = np.empty(r, np.complex128)
    for k in range(K):
        y[k] = served[k] = 0.0
        for i in range(r):
            served[k] += abs2(h[k, i])
    count, floor, bound = 0, math.inf, math.inf
    for _ in range(_ROUNDS):
        before = count
        for _ in range(_ADDED_USERS if count else _FIRST_USERS):
            worst, least = -1, floor
            for k in range(K):
                if y[k] == 0 and served[k] < least:
                    worst, least = k, served[k]
            if worst >= 0:
                chosen[count], y[worst] = worst, 1.0
                count += 1
        if count == before:
            break
        bound = _barrier(h, chosen[:count], y, factor)
        floor = math.inf
        for k in range(K):
            _whiten(h[k], factor, column)
            served[k] = 0.0
            for i in range(r):
                served[k] += abs2(column[i])
            if y[k] > 0:
                floor = min(floor, served[k] * (1 - 1e-5))
    return bound


@kernel
def _whiten(row: np.ndarray, factor: np.ndarray, column: np.ndarray) -> None:
    for i in range(len(row)):
        column[i] = row[i].conjugate()
    forward(factor, column, len(row))


@kernel(allocates=True)
def _barrier(h: np.ndarray, chosen: np.ndarray, y: np.ndarray, factor: np.ndarray) -> float:
    """Damped Newton steps on Σy/μ + log det Z + Σ log y. It is self-concordant, so they stay feasible."""
    n, r = len(chosen), h.shape[1]
    columns = np.empty((n, r), np.complex128)
    z = np.empty((r, r), np.complex128)
    newton = np.empty((n, n))
    step = np.empty(n)
    total = 0.0
    for k in chosen:
        norm = 0.0
        for i in range(r):
            norm += abs2(h[k, i])
        y[k] = 1 / (2 * n * norm)
        total += y[k]
    mu = total
    for _ in range(400):
        for i in range(r):
            for j in range(i + 1):
                entry = 1 + 0j if i == j else 0j
                for k in chosen:
                    entry -= y[k] * (h[k, i].conjugate() * h[k, j])
                z[i, j] = entry
        if not cholesky(z, r):
            break
        for i in range(r):
            copy(z[i], factor[i])
        for a in range(n):  # in the variables Δy/y
            _whiten(h[chosen[a]], z, columns[a])
            for b in range(a + 1):
                inner = 0j
                for i in range(r):
                    inner += columns[a, i].conjugate() * columns[b, i]
                newton[a, b] = y[chosen[a]] * y[chosen[b]] * abs2(inner) + (a == b)
                if a == b:
                    step[a] = y[chosen[a]] * (1 / mu - inner.real) + 1
        if not cholesky(newton, n):
            break
        forward(newton, step, n)
        decrement = 0.0
        for a in range(n):
            decrement += step[a] * step[a]
        if (n + r) * mu < _GAP * total:
            if decrement < 1e-8:
                break
        elif decrement < 0.25:
            mu *= 0.1
        backward(newton, step, n)
        total = 0.0
        for a in range(n):
            y[chosen[a]] *= 1 + step[a] / (1 + math.sqrt(decrement))
            total += y[chosen[a]]
    return 1 / total
