"""The semidefinite relaxation of max-min beamforming, and its dual:

    minimise tr X   subject to   sₖ = hₖ·X·hₖᴴ − 1 ≥ 0,  X ⪰ 0
    maximise Σₖ yₖ  subject to   Z = I − Σₖ yₖ·hₖᴴhₖ ⪰ 0,  y ≥ 0

No unit beamformer has a least SNR above 1/Σy.
"""

import math

import numpy as np

from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.linalg import backward, cholesky, forward
from pinchcast.kernels.support.scalar import abs2, receive, times

_GAP, _ROUGH_GAP = 1e-7, 3e-2  # relative
_FIRST_USERS, _ADDED_USERS, _ROUNDS = 24, 16, 24


@kernel(allocates=True)
def relax(h: np.ndarray, y: np.ndarray, x: np.ndarray) -> float:
    """For a (K, r) channel, fill y (K,) and X (r, r); return the bound 1/Σy.

    A step costs the cube of the number of users, and few of them bind. So it starts with the weakest users
    and adds those whom a rough solution serves worst; any subset gives a true bound.
    """
    K, r = h.shape
    chosen = np.empty(K, np.int64)
    served = np.empty(K)
    vectors = np.empty((2, r), np.complex128)
    for k in range(K):
        y[k] = served[k] = 0.0
        for i in range(r):
            served[k] += abs2(h[k, i])
    count, floor, gap, total = 0, math.inf, _ROUGH_GAP, 0.0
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
        if count == before and gap == _GAP:
            break
        if count in (before, K):
            gap = _GAP
        total, floor = _interior_point(h, chosen[:count], y, x, gap), 1 - 1e-6
        for k in range(K):
            for i in range(r):
                vectors[0, i] = h[k, i].conjugate()
            receive(x, vectors[0], vectors[1])
            served[k] = _product(h[k], vectors[1]).real
    return 1 / total


@kernel
def _product(a: np.ndarray, b: np.ndarray) -> complex:
    total = 0j
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel(allocates=True)
def _interior_point(
    h: np.ndarray, chosen: np.ndarray, weights: np.ndarray, x: np.ndarray, gap: float
) -> float:
    """Feasible primal-dual steps (HKM) towards X·Z = τI and sₖyₖ = τ for the chosen users. Returns Σy."""
    n, r = len(chosen), h.shape[1]
    columns, square = np.empty((2, n, r), np.complex128), np.empty((5, r, r), np.complex128)
    newton, each = np.empty((n, n)), np.empty((4, n))
    u, v = columns[0], columns[1]  # Z⁻¹hᴴ and X·hᴴ
    z, dz, dx, factor, inverse = square[0], square[1], square[2], square[3], square[4]
    y, s, dy, ds = each[0], each[1], each[2], each[3]
    weakest = math.inf
    for a in range(n):
        s[a] = y[a] = 0.0
        for i in range(r):
            s[a] += abs2(h[chosen[a], i])
        weakest, dy[a] = min(weakest, s[a]), 1 / (2 * n * s[a])
    for a in range(n):
        s[a] = 2 * s[a] / weakest - 1
    for i in range(r):
        for j in range(r):
            z[i, j], x[i, j] = 1.0 * (i == j), 2 / weakest * (i == j)
    primal = 0.0  # the last step's length
    for _ in range(100):
        for i in range(r):
            for j in range(i + 1):
                dz[i, j] = 0
        for a in range(n):
            row = h[chosen[a]]
            for i in range(r):
                weighted, out = times(row[i].conjugate(), dy[a]), dz[i]
                for j in range(i + 1):
                    out[j] -= weighted * row[j]
        dual = _advance(z, dz, y, dy, factor)
        total = trace = 0.0
        for a in range(n):
            weights[chosen[a]] = y[a]
            total += y[a]
        for i in range(r):
            trace += x[i, i].real
        if dual == 0 or trace - total < gap * total:
            break
        tau = (trace - total) / (n + r) * (0.06 + 0.5 * (1 - min(primal, dual)) ** 2)
        for a in range(n):
            row = h[chosen[a]]
            for i in range(r):
                u[a, i] = row[i].conjugate()
            receive(x, u[a], v[a])
            forward(factor, u[a], r)
            backward(factor, u[a], r)
            for b in range(a + 1):
                through = _product(row, u[b])
                newton[a, b] = (_product(row, v[b]) * through.conjugate()).real
            newton[a, a] += s[a] / y[a]
            dy[a] = 1 - tau * through.real + tau / y[a]
        if not cholesky(newton, n):
            break
        forward(newton, dy, n)
        backward(newton, dy, n)
        for i in range(r):
            for j in range(r):
                inverse[i, j] = 1.0 * (i == j)
            forward(factor, inverse[i], r)
            backward(factor, inverse[i], r)
            for j in range(i + 1):
                dx[i, j] = times(inverse[i, j].conjugate(), tau) - x[i, j]
        for a in range(n):
            ds[a] = (tau - s[a] * dy[a]) / y[a] - s[a]
            one, other = u[a], v[a]
            for i in range(r):
                p, q, out = times(other[i], dy[a] / 2), times(one[i], dy[a] / 2), dx[i]
                for j in range(i + 1):
                    out[j] += p * one[j].conjugate() + q * other[j].conjugate()
        primal = _advance(x, dx, s, ds, factor)
    return total


@kernel
def _advance(
    matrix: np.ndarray, change: np.ndarray, vector: np.ndarray, step: np.ndarray, factor: np.ndarray
) -> float:
    """Step a Hermitian matrix and a vector by nearly as much as keeps both positive; return the length, or 0.

    The change is given in its lower triangle. The new matrix's Cholesky factor is left in ``factor``.
    """
    n, length, inside = len(matrix), 1 / 0.9, False
    for a in range(len(vector)):
        if step[a] < 0:
            length = min(length, -vector[a] / step[a])
    while length > 1e-6:
        for i in range(n):
            for j in range(i + 1):
                factor[i, j] = matrix[i, j] + times(change[i, j], length)
        if not cholesky(factor, n):
            length, inside = 0.8 * length, False
        elif not inside:
            length, inside = 0.9 * length, True
        else:
            for i in range(n):
                for j in range(i + 1):
                    entry = matrix[i, j] + times(change[i, j], length)
                    matrix[j, i], matrix[i, j] = entry.conjugate(), entry if j < i else entry.real
            for a in range(len(vector)):
                vector[a] += length * step[a]
            return length
    return 0.0
