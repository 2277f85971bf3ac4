"""Limited-memory BFGS (L-BFGS), which finds a local minimum of a smooth cost without constraints.

Each step:

1. The two-loop recursion turns the gradient into a quasi-Newton direction, from the last few steps (Nocedal
   and Wright, Numerical Optimization, second edition, section 7.2).
2. A backtracking line search shortens the step until it meets Armijo's rule. That book uses the Wolfe
   conditions here; this search instead clears its memory after a step along which the cost is not convex.
3. The step and the change of the gradient are stored.

It is compiled because SciPy's call overhead is many times the cost of these problems. A kernel that takes
a function cannot be cached, so the caller writes the start into ``descent.x[TRIAL]`` and runs the loop:

    begin(descent, ...)
    while wants_more(descent, cost(descent.x[TRIAL], descent.gradient[TRIAL])):
        pass

``cost`` fills the gradient. The lowest point is then ``descent.x[CURRENT]``, at the cost ``lowest(descent)``.
"""

from typing import NamedTuple

import numpy as np

from pinchcast.kernels.support.jit import kernel
from pinchcast.kernels.support.scalar import add, copy, dot

# Rows of ``Descent.x`` and ``Descent.gradient``. They share arrays because a call copies every field.
CURRENT, TRIAL, DIRECTION = range(3)
# Entries of ``Descent.state``.
_COST, _DERIVATIVE, _LENGTH = range(3)  # at the current point; along the direction; of the trial step
_FIRST_SCALE, _TOLERANCE, _STEPS_LEFT = range(3, 6)  # the arguments of ``begin``
_STORED, _SMALL_GAINS = range(6, 8)  # steps remembered; steps in a row that gained less than the tolerance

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
    state: np.ndarray  # (8,)


def new_descent(size: int, depth: int) -> Descent:
    """Allocate a descent for ``size`` real unknowns that remembers ``depth`` steps."""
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
def begin(descent: Descent, first_scale: float, steps: int, tolerance: float) -> None:
    """Start at ``descent.x[TRIAL]``. The first step is ``first_scale`` times the negative gradient.

    It ends after ``steps`` steps, or when several in a row lower the cost by less than ``tolerance``.
    """
    state = descent.state
    state[_LENGTH] = state[_STORED] = state[_SMALL_GAINS] = 0.0
    state[_FIRST_SCALE], state[_STEPS_LEFT], state[_TOLERANCE] = first_scale, steps, tolerance


@kernel
def lowest(descent: Descent) -> float:
    """The cost at ``descent.x[CURRENT]``, the lowest point so far."""
    return descent.state[_COST]


@kernel
def wants_more(descent: Descent, cost: float) -> bool:
    """Take the cost at the trial point, and set the next trial: a new step, or a shorter one.

    Returns False when the descent has ended.
    """
    state, x, gradient = descent.state, descent.x, descent.gradient
    started = state[_LENGTH] > 0
    if started and not cost <= state[_COST] - _ARMIJO * state[_LENGTH] * state[_DERIVATIVE]:
        state[_LENGTH] *= _BACKTRACK
    else:
        if started:
            state[_STORED] = _remember(descent, int(state[_STORED]))
            state[_SMALL_GAINS] = state[_SMALL_GAINS] + 1 if state[_COST] - cost < state[_TOLERANCE] else 0
            state[_STEPS_LEFT] -= 1
        copy(x[TRIAL], x[CURRENT])
        copy(gradient[TRIAL], gradient[CURRENT])
        state[_COST] = cost
        if state[_STEPS_LEFT] <= 0 or state[_SMALL_GAINS] == _MAX_SMALL_GAINS:
            return False
        _two_loop_recursion(descent, int(state[_STORED]), state[_FIRST_SCALE], x[DIRECTION])
        state[_DERIVATIVE], state[_LENGTH] = dot(x[DIRECTION], gradient[CURRENT]), 1.0
    _combine(x[CURRENT], -state[_LENGTH], x[DIRECTION], x[TRIAL])
    return state[_LENGTH] >= _SHORTEST_STEP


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
