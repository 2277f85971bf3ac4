"""L-BFGS, compiled: SciPy's call overhead is many times the cost of these problems.

A kernel that takes a function cannot be cached, so the caller runs the loop:

    begin(d, ...)
    while wants_more(d, cost(d.x[1], d.gradient[1])):
        pass

The lowest point is then ``d.x[0]``, and its cost ``lowest(d)``.
"""

from typing import NamedTuple

import numpy as np

from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import add, copy, dot

_COST, _SLOPE, _LENGTH, _FIRST, _TOLERANCE, _STEPS, _STORED, _IDLE = range(8)


class Descent(NamedTuple):
    """The state of a descent. The last steps and gradient changes are kept in a ring."""

    x: np.ndarray  # (3, n) the current point, a trial, and the direction
    gradient: np.ndarray  # (2, n)
    steps: np.ndarray  # (depth, n)
    changes: np.ndarray  # (depth, n)
    curvatures: np.ndarray  # (2, depth) 1 / (step·change), and scratch
    state: np.ndarray  # (8,)


def new_descent(size: int, depth: int = 8) -> Descent:
    """Allocate a descent for ``size`` unknowns."""
    return Descent(
        x=np.zeros((3, size)),
        gradient=np.zeros((2, size)),
        steps=np.zeros((depth, size)),
        changes=np.zeros((depth, size)),
        curvatures=np.zeros((2, depth)),
        state=np.zeros(8),
    )


@kernel(inline=True)
def _combine(a: np.ndarray, factor: float, b: np.ndarray, out: np.ndarray) -> None:
    """out ← a + factor·b."""
    for i in range(len(out)):
        out[i] = a[i] + factor * b[i]


@kernel
def begin(d: Descent, first: float, steps: int, tolerance: float) -> None:
    """Start from ``d.x[1]`` with ``first`` times the gradient. Stop after three gains below the tolerance."""
    state = d.state
    state[_LENGTH] = state[_STORED] = state[_IDLE] = 0.0
    state[_FIRST], state[_STEPS], state[_TOLERANCE] = first, steps, tolerance


@kernel
def lowest(d: Descent) -> float:
    """The cost at ``d.x[0]``."""
    return d.state[_COST]


@kernel
def wants_more(d: Descent, cost: float) -> bool:
    """Take the cost at ``d.x[1]``, and put the next trial there: a new step, or a shorter one."""
    state, x, gradient = d.state, d.x, d.gradient
    started = state[_LENGTH] > 0
    if started and not cost <= state[_COST] - 1e-4 * state[_LENGTH] * state[_SLOPE]:
        state[_LENGTH] *= 0.3
    else:
        if started:
            state[_STORED] = _remember(d, int(state[_STORED]))
            state[_IDLE] = state[_IDLE] + 1 if state[_COST] - cost < state[_TOLERANCE] else 0
            state[_STEPS] -= 1
        copy(x[1], x[0])
        copy(gradient[1], gradient[0])
        state[_COST] = cost
        if state[_STEPS] <= 0 or state[_IDLE] == 3:
            return False
        _precondition(d, int(state[_STORED]), state[_FIRST], x[2])
        state[_SLOPE], state[_LENGTH] = dot(x[2], gradient[0]), 1.0
    _combine(x[0], -state[_LENGTH], x[2], x[1])
    return state[_LENGTH] >= 1e-8


@kernel(inline=True)
def _remember(d: Descent, stored: int) -> int:
    """Store the move to the trial, and return the new count. One that is not convex clears the memory."""
    slot = stored % len(d.steps)
    _combine(d.x[1], -1.0, d.x[0], d.steps[slot])
    _combine(d.gradient[1], -1.0, d.gradient[0], d.changes[slot])
    curvature = dot(d.steps[slot], d.changes[slot])
    d.curvatures[0, slot] = 1 / curvature
    return stored + 1 if curvature > 1e-18 else 0


@kernel(inline=True)
def _precondition(d: Descent, stored: int, first: float, out: np.ndarray) -> None:
    """out ← the inverse Hessian estimate times the gradient; with an empty memory, ``first`` times it."""
    copy(d.gradient[0], out)
    depth, curvatures, shares = len(d.steps), d.curvatures[0], d.curvatures[1]
    oldest = max(0, stored - depth)
    for move in range(stored - 1, oldest - 1, -1):
        slot = move % depth
        shares[slot] = curvatures[slot] * dot(d.steps[slot], out)
        add(-shares[slot], d.changes[slot], out)
    if stored:
        slot = (stored - 1) % depth
        first = 1 / (curvatures[slot] * dot(d.changes[slot], d.changes[slot]))
    for i in range(len(out)):
        out[i] *= first
    for move in range(oldest, stored):
        slot = move % depth
        add(shares[slot] - curvatures[slot] * dot(d.changes[slot], out), d.steps[slot], out)
