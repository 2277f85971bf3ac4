"""Cholesky factorisation, triangular solves and Gram-Schmidt orthogonalisation.

The matrices are so small that a LAPACK call would cost more than the work. To solve A·x = b, call
``cholesky`` on A, and then ``solve`` on b.
"""

import math

import numpy as np

from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import inner, squared_norm


@kernel(inline=True)
def set_diagonal(a: np.ndarray, value: float) -> None:
    """Set a square matrix to ``value`` times the identity."""
    for i in range(len(a)):
        for j in range(len(a)):
            a[i, j] = value if i == j else 0.0


@kernel(inline=True)
def cholesky(a: np.ndarray, n: int) -> bool:
    """Factor a[:n, :n] = L·Lᴴ in its lower triangle, with 1/L[i, i] on the diagonal; real or complex.

    Returns False if the matrix is not positive definite.
    """
    for i in range(n):
        for j in range(i + 1):
            total = a[i, j]
            for p in range(j):
                total -= a[i, p] * a[j, p].conjugate()
            if j < i:
                a[i, j] = total * a[j, j].real
            elif total.real > 0:
                a[i, i] = 1 / math.sqrt(total.real)
            else:
                return False
    return True


@kernel(inline=True)
def forward(factor: np.ndarray, x: np.ndarray, n: int) -> None:
    """Forward substitution: x[:n] ← L⁻¹·x[:n], where ``factor`` holds L as ``cholesky`` left it."""
    for i in range(n):
        total = x[i]
        for p in range(i):
            total -= factor[i, p] * x[p]
        x[i] = total * factor[i, i].real


@kernel(inline=True)
def backward(factor: np.ndarray, x: np.ndarray, n: int) -> None:
    """Back substitution: x[:n] ← L⁻ᴴ·x[:n], where ``factor`` holds L as ``cholesky`` left it."""
    for done in range(n):
        i = np.uint64(n - 1 - done)  # an unsigned index is not checked for counting from the end
        x[i] *= factor[i, i].real
        for p in range(i):
            x[p] -= factor[i, p].conjugate() * x[i]


@kernel(inline=True)
def solve(factor: np.ndarray, x: np.ndarray, n: int) -> None:
    """x[:n] ← A⁻¹·x[:n], where ``factor`` is what ``cholesky`` made of A."""
    forward(factor, x, n)
    backward(factor, x, n)


@kernel(allocates=True)
def span(channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split a (K, n) channel into ``reduced`` (K, r) times orthonormal rows ``basis`` (r, n), r ≤ min(K, n).

    No beamformer gains from power outside the users' span, so solvers work on ``reduced`` and ``expand``
    their answer. Gram-Schmidt with pivoting; what is below 1e-7 of a user's own norm is dropped.
    """
    users, n = channel.shape
    rest = channel.copy()
    basis = np.empty((min(users, n), n), np.complex128)
    reduced = np.empty((users, min(users, n)), np.complex128)
    own = np.empty(users)
    rank = 0
    while rank < len(basis):
        pivot, most, size = 0, 0.0, 0.0
        for k in range(users):
            left = squared_norm(rest[k])
            if rank == 0:
                own[k] = left
            if left > most * own[k]:
                pivot, most, size = k, left / own[k], left
        if rank > 0 and most < 1e-14:
            break
        for i in range(n):
            basis[rank, i] = rest[pivot, i] * (1 / math.sqrt(size))
        for k in range(users):
            reduced[k, rank] = projection = inner(basis[rank], rest[k])
            for i in range(n):
                rest[k, i] -= projection * basis[rank, i]
        rank += 1
    return reduced[:, :rank].copy(), basis[:rank]


@kernel
def expand(basis: np.ndarray, y: np.ndarray, w: np.ndarray) -> None:
    """Set w (n,) to basisᴴ·y. It acts on the channel as y (r,) acts on the reduced channel of ``span``."""
    for i in range(basis.shape[1]):
        w[i] = inner(basis[:, i], y)
