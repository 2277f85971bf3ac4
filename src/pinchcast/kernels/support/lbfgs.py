"""Limited-memory BFGS (L-BFGS), which finds a local minimum of a smooth cost without constraints.

Each step:

1. The two-loop recursion turns the gradient into a quasi-Newton direction, from the last few steps (Nocedal
   and Wright, Numerical Optimization, second edition, section 7.2).
2. A backtracking line search shortens the step until it meets Armijo's rule. That book uses the Wolfe
   conditions here; this search instead clears its memory after a step along which the cost is not convex.
3. The step and the change of the gradient are stored.

It is compiled because SciPy's call overhead is many times the cost of these problems.
"""

from typing import NamedTuple, Protocol

import numpy as np

from pinchcast.kernels.support.jit import kernel, kernel_method
from pinchcast.kernels.support.scalar import add, copy, dot

# Rows of ``Descent.x`` and ``Descent.gradient``. They share arrays because a call copies every field.
CURRENT, TRIAL, DIRECTION = range(3)

# The first value is the usual one. The others were found by trial, and trade accuracy against evaluations.
_ARMIJO = 1e-4  # a step must gain this fraction of what the directional derivative predicts
_BACKTRACK = 0.3  # a step that does not is shortened by this factor
_SHORTEST_STEP = 1e-8  # the line search gives up below this length
_MAX_SMALL_GAINS = 3  # the descent ends after so many steps in a row that gain less than the tolerance
_LEAST_CURVATURE = 1e-18  # a step with less curvature clears the memory


class Descent(NamedTuple):
    """The state of a descent. The last steps and gradient changes are kept in a ring buffer."""

    x: np.ndarray  # (3, n) the current point, a trial, and the direction
    gradient: np.ndarray  # (2, n) at the current point and at the trial
    steps: np.ndarray  # (depth, n)
    changes: np.ndarray  # (depth, n)
    curvatures: np.ndarray  # (2, depth) 1 / (step·change), and scratch


class Minimisable(Protocol):
    """A NamedTuple that holds a problem."""

    @kernel_method
    def cost_and_gradient(self, x: np.ndarray, p: int, gradient: np.ndarray) -> float:
        """Return the cost at the unknowns x and the soft-min exponent p, and fill in its gradient."""


def new_descent(size: int, depth: int) -> Descent:
    """Allocate a descent for ``size`` real unknowns that remembers ``depth`` steps."""
    return Descent(
        x=np.zeros((3, size)),
        gradient=np.zeros((2, size)),
        steps=np.zeros((depth, size)),
        changes=np.zeros((depth, size)),
        curvatures=np.zeros((2, depth)),
    )


@kernel(inline=True)
def _combine(a: np.ndarray, factor: float, b: np.ndarray, out: np.ndarray) -> None:
    """out ← a + factor·b."""
    for i in range(len(out)):
        out[i] = a[i] + factor * b[i]


@kernel
def minimise(
    problem: Minimisable, descent: Descent, p: int, first_scale: float, steps: int, tolerance: float
) -> float:
    """Improve ``descent.x[CURRENT]``, and return its cost.

    The first step is ``first_scale`` times the negative gradient. The descent ends after ``steps`` steps, or
    when several in a row lower the cost by less than ``tolerance``.
    """
    x, gradient, stored, small_gains = descent.x, descent.gradient, 0, 0
    lowest = problem.cost_and_gradient(x[CURRENT], p, gradient[CURRENT])
    for _ in range(steps):
        _two_loop_recursion(descent, stored, first_scale, x[DIRECTION])
        derivative, length = dot(x[DIRECTION], gradient[CURRENT]), 1.0
        while True:
            _combine(x[CURRENT], -length, x[DIRECTION], x[TRIAL])
            cost = problem.cost_and_gradient(x[TRIAL], p, gradient[TRIAL])
            if cost <= lowest - _ARMIJO * length * derivative:
                break
            length *= _BACKTRACK
            if length < _SHORTEST_STEP:
                return lowest
        small_gains = small_gains + 1 if lowest - cost < tolerance else 0
        stored, lowest = _remember(descent, stored), cost
        copy(x[TRIAL], x[CURRENT])
        copy(gradient[TRIAL], gradient[CURRENT])
        if small_gains == _MAX_SMALL_GAINS:
            break
    return lowest


@kernel(inline=True)
def _remember(descent: Descent, stored: int) -> int:
    """Store the move to the trial, and return the new count. One that is not convex clears the memory."""
    slot = stored % len(descent.steps)
    _combine(descent.x[TRIAL], -1.0, descent.x[CURRENT], descent.steps[slot])
    _combine(descent.gradient[TRIAL], -1.0, descent.gradient[CURRENT], descent.changes[slot])
    curvature = dot(descent.steps[slot], descent.changes[slot])
    descent.curvatures[0, slot] = 1 / curvature
    return stored + 1 if curvature > _LEAST_CURVATURE else 0


@kernel(inline=True)
def _two_loop_recursion(descent: Descent, stored: int, first_scale: float, out: np.ndarray) -> None:
    """out ← the inverse Hessian estimate times the gradient. An empty memory estimates ``first_scale``·I."""
    copy(descent.gradient[CURRENT], out)
    depth, curvatures, alphas = len(descent.steps), descent.curvatures[0], descent.curvatures[1]
    oldest = max(0, stored - depth)
    for move in range(stored - 1, oldest - 1, -1):
        slot = move % depth
        alphas[slot] = curvatures[slot] * dot(descent.steps[slot], out)
        add(-alphas[slot], descent.changes[slot], out)
    if stored:
        slot = (stored - 1) % depth
        first_scale = 1 / (curvatures[slot] * dot(descent.changes[slot], descent.changes[slot]))
    for i in range(len(out)):
        out[i] *= first_scale
    for move in range(oldest, stored):
        slot = move % depth
        add(alphas[slot] - curvatures[slot] * dot(descent.changes[slot], out), descent.steps[slot], out)
