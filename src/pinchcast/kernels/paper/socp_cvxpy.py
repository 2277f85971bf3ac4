"""The second-order cone program (SOCP) of the transmit step, stated in CVXPY and solved by Clarabel.

``socp`` solves the same problem faster. This version runs when the user chooses it or when that solver fails,
and the tests compare the two.
"""

import functools
import threading
import warnings
from typing import Any

import numpy as np

from pinchcast.kernels.paper.surrogate import Surrogate

_LOCK = threading.Lock()  # the cached problems hold their parameters


def maximise(channel: np.ndarray, surrogate: Surrogate, w: np.ndarray) -> np.ndarray | None:
    """P6: maximise γ subject to fₖ(hₖ·w) ≥ γ for all k and ‖w‖ ≤ 1. Returns None if the solver fails.

    channel: (K, M), scaled by √Pt/σ; w: (M,), the point at which the fₖ were expanded. The result is (M,).
    """
    import cvxpy as cp

    linear = surrogate.gradient[:, None] * channel
    # Clarabel fails on ill-scaled inputs, so the objective is brought to about 1.
    with np.errstate(divide="ignore", over="ignore"):  # a user's channel may be almost zero
        scale = 1 / np.min(surrogate.value + np.linalg.norm(linear, axis=1))
    if not np.isfinite(scale):
        return None
    root = np.sqrt(scale * surrogate.curvature)[:, None] * channel
    values = {
        "value": scale * surrogate.value,
        "gradient": 2 * scale * np.hstack([linear.real, -linear.imag]),
        "real": np.hstack([root.real, -root.imag]),
        "imag": np.hstack([root.imag, root.real]),
        "start": np.concatenate([w.real, w.imag]),
    }
    with _LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an inaccurate answer is judged by the rate that it reaches
        problem = _problem(*channel.shape)
        for name, value in values.items():
            problem.param_dict[name].value = value
        try:
            problem.solve(solver=cp.CLARABEL, warm_start=False)
        except cp.SolverError:
            return None
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return None
        change = problem.var_dict["change"].value
    return w + change[: len(w)] + 1j * change[len(w) :]


@functools.lru_cache(maxsize=8)
def _problem(users: int, waveguides: int) -> Any:
    import cvxpy as cp

    change, level = cp.Variable(2 * waveguides, name="change"), cp.Variable()
    value, start = cp.Parameter(users, name="value"), cp.Parameter(2 * waveguides, name="start")
    gradient, real, imag = (cp.Parameter((users, change.size), name=n) for n in ("gradient", "real", "imag"))
    surrogate = value + gradient @ change - cp.square(real @ change) - cp.square(imag @ change)
    return cp.Problem(cp.Maximize(level), [surrogate >= level, cp.norm(start + change) <= 1])
