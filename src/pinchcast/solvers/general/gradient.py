"""Gradient ascent on the continuous variables of one design, by L-BFGS-B with finite differences.

It maximises the smooth score: the objective with a soft minimum (Σₖ SINRₖ^(−p))^(−1/p) for each minimum over
the users. On a true minimum, a gradient method would stall where two users tie. It works in stages:

1. Write the free variables as one real vector around the present design (``unknowns.py``).
2. Run L-BFGS-B. One batch scores a point and a small step along each unknown, which gives the gradient.
3. Raise the soft-min exponent p, and repeat from the result.
"""

import functools
from collections.abc import Collection

import numpy as np

from pinchcast.model.designs import Variables
from pinchcast.model.variables import VARIABLES
from pinchcast.solvers.general.score import INFEASIBLE, Candidate, SmoothScore
from pinchcast.solvers.general.settings import SETTINGS, Stages
from pinchcast.solvers.general.unknowns import Unknowns
from pinchcast.solvers.shared.fallbacks import require_finite

ALL_VARIABLES = ("beamformer", *VARIABLES)
ON_A_GIVEN_CHANNEL = ("beamformer", *(name for name in VARIABLES if not VARIABLES[name].per_antenna))
_DIFFERENCE, _DIFFERENCE_UP_TO_P = 1e-6, 128  # the step of a finite difference; above that p, it falls as 1/p
_LEAST_SLACK = 1e-6  # keeps the tolerance of SLSQP from breaking a constraint
_UNIT_STEP_UP_TO_P = 8  # above it the first step shrinks as 1/p, since the last stage ended near the optimum


def refined(
    start: Candidate, stages: Stages, free: Collection[str] = ON_A_GIVEN_CHANNEL, spacing: float | None = None
) -> Candidate:
    """Move the ``free`` variables to a local optimum of the smooth score.

    With a ``spacing`` in metres, the positions move too. They must be sorted, and they stay that far apart.
    """
    from scipy.optimize import Bounds, minimize

    system, found = start.system, start.completed()
    has_free_shares = "shares" in free and system.radiation == "adjustable"
    terms = start.terms() if has_free_shares and start.given is None else None

    def channels(designs: Variables) -> np.ndarray:
        if spacing is not None:
            return start.channels(designs)
        if terms is None:
            return start.channel
        return (np.sqrt(system.N * designs.shares).swapaxes(0, 1) @ terms).transpose(1, 2, 0)

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the score at x, and its gradient."""
        trials = unknowns.designs(scale * x + offsets)
        scores = score(channels(trials), trials, p)
        return -scores[0], np.where(scores[1:] > INFEASIBLE, scores[0] - scores[1:], 0) * scale / difference

    limits = {"maxiter": stages.iterations, "maxfun": 2 * stages.iterations + 5}
    options = limits | {"ftol": stages.tolerance, "gtol": 0}
    for p in stages.exponents:
        unknowns, score = Unknowns(found, free, spacing), SmoothScore(found)
        if size := len(unknowns.bounds):
            scale, difference = min(1, _UNIT_STEP_UP_TO_P / p), _DIFFERENCE * min(1, _DIFFERENCE_UP_TO_P / p)
            offsets, bounds = difference * np.eye(size + 1, size, -1), Bounds(*unknowns.bounds.T / scale)
            x = minimize(cost, np.zeros(size), method="L-BFGS-B", jac=True, bounds=bounds, options=options).x
            designs = unknowns.designs(scale * x[None])
            found = found.changed(designs[0], channels(designs).reshape(start.channel.shape))
    return found


def along_constraints(start: Candidate) -> Candidate:
    """Sequential quadratic programming (SLSQP) on the start's channel. It needs no penalties.

    Where a constraint is very tight, breaking it gains more than a penalty costs, so ``refined`` leaves it.
    """
    from scipy.optimize import Bounds, minimize

    unknowns, score, p = Unknowns(start, ON_A_GIVEN_CHANNEL, None), SmoothScore(start), SETTINGS.sqp_p
    if not (size := len(unknowns.bounds)):
        return start
    offsets = _DIFFERENCE * np.eye(size + 1, size, -1)

    @functools.lru_cache(maxsize=1)
    def linearised(*x: float) -> tuple[np.ndarray, np.ndarray]:
        """Minus the objective and then the slacks at x, and their gradients in rows."""
        outcome = score.outcome(start.channel, require_finite(unknowns.designs(x + offsets)), p)
        merits, slacks = score.smooth.merits_and_margins(outcome, p)
        values = np.column_stack([-merits, slacks - _LEAST_SLACK])
        # SLSQP in SciPy 1.17 silently misreads a gradient that is not contiguous in memory.
        return values[0], np.ascontiguousarray((values[1:] - values[0]).T / _DIFFERENCE)

    cost = {"fun": lambda x: linearised(*x)[0][0], "jac": lambda x: linearised(*x)[1][0]}
    slack = {"fun": lambda x: linearised(*x)[0][1:], "jac": lambda x: linearised(*x)[1][1:], "type": "ineq"}
    options, bounds = {"maxiter": SETTINGS.sqp_iterations, "ftol": 1e-8}, Bounds(*unknowns.bounds.T)
    x = minimize(**cost, x0=offsets[0], method="SLSQP", bounds=bounds, constraints=slack, options=options).x
    return start.changed(unknowns.designs(x.clip(bounds.lb, bounds.ub)[None])[0])
