"""Semidefinite relaxation (SDR) of max-min multicast beamforming.

Putting a matrix X of any rank for w·wᴴ gives this semidefinite program and its dual:

    minimise tr X   subject to   sₖ = hₖ·X·hₖᴴ − 1 ≥ 0,  X ⪰ 0
    maximise Σₖ yₖ  subject to   Z = I − Σₖ yₖ·hₖᴴhₖ ⪰ 0,  y ≥ 0

No unit beamformer has a least SNR above 1/Σy. A solver's step costs the cube of the number of users, and few
of their constraints are active, so it uses constraint generation. Any subset of the users gives a true bound.

1. Choose the weakest users.
2. Solve for them roughly, by a primal-dual interior-point method with the HKM direction.
3. Add the users whom that solution serves worst, and repeat. When none is left to add, solve accurately.
"""

import math

import numpy as np

from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.linalg import cholesky, set_diagonal, solve
from pinchcast.kernels.support.scalar import product, receive, squared_norm, times

# These values were found by trial. Fewer users in a round make it cheaper, but more rounds are then needed.
_GAP, _ROUGH_GAP = 1e-7, 3e-2  # relative duality gaps of an accurate and of a rough solution
_FIRST_USERS, _ADDED_USERS = 24, 16  # chosen in the first round, and at most in each later one
_ROUNDS, _MAX_STEPS = 24, 100  # the most rounds, and the most interior-point steps in each
# τ over the mean gap after a full step, and the most that a short step adds. Less centring gains more in one
# step, but comes nearer to the cone's boundary, where the next step is short.
_LEAST_CENTRING, _EXTRA_CENTRING = 0.06, 0.5
_BACKTRACK, _TO_BOUNDARY = 0.8, 0.9  # factors on a step that leaves the cone, and on one that just stays in
_SHORTEST_STEP = 1e-6  # the method ends if no longer step is feasible


@kernel(allocates=True)
def relax(h: np.ndarray, y: np.ndarray, x: np.ndarray) -> float:
    """For a channel h (K, r) scaled by √Pt/σ, fill y (K,) and X (r, r); return the SNR bound 1/Σy."""
    K, r = h.shape
    chosen = np.empty(K, np.int64)
    served = np.empty(K)
    vectors = np.empty((2, r), np.complex128)
    for k in range(K):
        y[k], served[k] = 0.0, squared_norm(h[k])
    count, required, gap, total = 0, math.inf, _ROUGH_GAP, 0.0
    for _ in range(_ROUNDS):
        before = count
        for _ in range(_ADDED_USERS if count else _FIRST_USERS):
            worst, least = -1, required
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
        total, required = _interior_point(h, chosen[:count], y, x, gap), 1 - 1e-6
        for k in range(K):
            for i in range(r):
                vectors[0, i] = h[k, i].conjugate()
            receive(x, vectors[0], vectors[1])
            served[k] = product(h[k], vectors[1]).real
    return 1 / total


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
        y[a], s[a] = 0.0, squared_norm(h[chosen[a]])
        weakest, dy[a] = min(weakest, s[a]), 1 / (2 * n * s[a])
    for a in range(n):
        s[a] = 2 * s[a] / weakest - 1
    for i in range(r):
        for j in range(r):
            z[i, j], x[i, j] = 1.0 * (i == j), 2 / weakest * (i == j)
    primal_length = 0.0  # the last step's length
    for _ in range(_MAX_STEPS):
        dz[:] = 0
        for a in range(n):
            row = h[chosen[a]]
            for i in range(r):
                weighted, out = times(row[i].conjugate(), dy[a]), dz[i]
                for j in range(i + 1):
                    out[j] -= weighted * row[j]
        dual_length = _advance(z, dz, y, dy, factor)
        total = trace = 0.0
        for a in range(n):
            weights[chosen[a]] = y[a]
            total += y[a]
        for i in range(r):
            trace += x[i, i].real
        if dual_length == 0 or trace - total < gap * total:
            break
        centring = _LEAST_CENTRING + _EXTRA_CENTRING * (1 - min(primal_length, dual_length)) ** 2
        tau = (trace - total) / (n + r) * centring
        for a in range(n):
            row = h[chosen[a]]
            for i in range(r):
                u[a, i] = row[i].conjugate()
            receive(x, u[a], v[a])
            solve(factor, u[a], r)
            for b in range(a + 1):
                through = product(row, u[b])
                newton[a, b] = (product(row, v[b]) * through.conjugate()).real
            newton[a, a] += s[a] / y[a]
            dy[a] = 1 - tau * through.real + tau / y[a]
        if not cholesky(newton, n):
            break
        solve(newton, dy, n)
        set_diagonal(inverse, 1.0)
        for i in range(r):
            solve(factor, inverse[i], r)
            for j in range(i + 1):
                dx[i, j] = times(inverse[i, j].conjugate(), tau) - x[i, j]
        for a in range(n):
            ds[a] = (tau - s[a] * dy[a]) / y[a] - s[a]
            u_row, v_row = u[a], v[a]
            for i in range(r):
                half_v, half_u, out = times(v_row[i], dy[a] / 2), times(u_row[i], dy[a] / 2), dx[i]
                for j in range(i + 1):
                    out[j] += half_v * u_row[j].conjugate() + half_u * v_row[j].conjugate()
        primal_length = _advance(x, dx, s, ds, factor)
    return total


@kernel
def _advance(
    matrix: np.ndarray, change: np.ndarray, vector: np.ndarray, step: np.ndarray, factor: np.ndarray
) -> float:
    """Step a Hermitian matrix and a vector by nearly as much as keeps both positive; return the length, or 0.

    The change is given in its lower triangle. The new matrix's Cholesky factor is left in ``factor``.
    """
    n, length, inside = len(matrix), 1 / _TO_BOUNDARY, False
    for a in range(len(vector)):
        if step[a] < 0:
            length = min(length, -vector[a] / step[a])
    while length > _SHORTEST_STEP:
        for i in range(n):
            for j in range(i + 1):
                factor[i, j] = matrix[i, j] + times(change[i, j], length)
        if not cholesky(factor, n):
            length, inside = _BACKTRACK * length, False
        elif not inside:
            length, inside = _TO_BOUNDARY * length, True
        else:
            for i in range(n):
                for j in range(i + 1):
                    entry = matrix[i, j] + times(change[i, j], length)
                    matrix[j, i], matrix[i, j] = entry.conjugate(), entry if j < i else entry.real
            for a in range(len(vector)):
                vector[a] += length * step[a]
            return length
    return 0.0
