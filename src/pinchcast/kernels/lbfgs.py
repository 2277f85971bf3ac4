"""The memory of L-BFGS, compiled: SciPy's call overhead is many times the cost of these problems."""

from typing import NamedTuple

import numpy as np

from pinchcast.kernels.jit import kernel
from pinchcast.kernels.scalar import copy

DEPTH = 8


class Memory(NamedTuple):
    """The last DEPTH steps and gradient changes, in a ring."""

    steps: np.ndarray  # (DEPTH, n)
    changes: np.ndarray  # (DEPTH, n)
    curvatures: np.ndarray  # (DEPTH,) 1 / (step·change)
    shares: np.ndarray  # (DEPTH,) scratch


def new_memory(size: int) -> Memory:
    """Allocate a memory for ``size`` unknowns."""
    return Memory(np.zeros((DEPTH, size)), np.zeros((DEPTH, size)), np.zeros(DEPTH), np.zeros(DEPTH))


@kernel
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """The inner product of two real vectors, as four sums that need not wait for each other."""
    p = q = r = s = 0.0
    for block in range(len(a) // 4):
        i = 4 * block
        p, q = p + a[i] * b[i], q + a[i + 1] * b[i + 1]
        r, s = r + a[i + 2] * b[i + 2], s + a[i + 3] * b[i + 3]
    for i in range(len(a) // 4 * 4, len(a)):
        p += a[i] * b[i]
    return (p + q) + (r + s)


@kernel
def combine(a: np.ndarray, factor: float, b: np.ndarray, out: np.ndarray) -> None:
    """out ← a + factor·b."""
    for i in range(len(out)):
        out[i] = a[i] + factor * b[i]


@kernel
def _add(factor: float, b: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] += factor * b[i]


@kernel
def remember(memory: Memory, stored: int, x: np.ndarray, gradient: np.ndarray) -> int:
    """Store the move from row 0 to row 1 of x and gradient, and return the new count of stored moves.

    A move along which the function is not convex clears the memory.
    """
    slot = stored % DEPTH
    combine(x[1], -1.0, x[0], memory.steps[slot])
    combine(gradient[1], -1.0, gradient[0], memory.changes[slot])
    curvature = dot(memory.steps[slot], memory.changes[slot])
    memory.curvatures[slot] = 1 / curvature
    return stored + 1 if curvature > 1e-18 else 0


@kernel
def precondition(memory: Memory, stored: int, gradient: np.ndarray, first: float, out: np.ndarray) -> None:
    """out ← the inverse Hessian estimate times the gradient; with an empty memory, ``first`` times it."""
    copy(gradient, out)
    oldest = max(0, stored - DEPTH)
    for move in range(stored - 1, oldest - 1, -1):
        slot = move % DEPTH
        memory.shares[slot] = memory.curvatures[slot] * dot(memory.steps[slot], out)
        _add(-memory.shares[slot], memory.changes[slot], out)
    if stored:
        slot = (stored - 1) % DEPTH
        first = 1 / (memory.curvatures[slot] * dot(memory.changes[slot], memory.changes[slot]))
    for i in range(len(out)):
        out[i] *= first
    for move in range(oldest, stored):
        slot = move % DEPTH
        share = memory.shares[slot] - memory.curvatures[slot] * dot(memory.changes[slot], out)
        _add(share, memory.steps[slot], out)
