"""The exact optimum for one antenna, by the paper's candidate-point search."""

import math

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.contract import Designs, Options, with_traits
from pinchcast.solvers.kernels.jit import kernel
from pinchcast.solvers.kernels.table import scenes


def _check(system: System, options: Options) -> None:
    if system.M > 1 or system.N > 1:
        raise UsageError(
            f"algo=candidate places one antenna, but M={system.M} and N={system.N}: "
            "set M=1 N=1, or use algo=ao, mm or anneal."
        )


@with_traits(
    batched=True,
    grid=lambda system, options: None,
    uses_L=lambda options: False,
    releases_gil=lambda options: True,
    work=lambda system, options: 100.0 * system.K**2,
    check=_check,
)
def solve(system: System, layouts: Layouts) -> Designs:
    """Minimise maxₖ exp(2αx)·σₖ²·((x − xₖ)² + dₖ²) over [0, Dx], off the grid.

    The optimum is an end of the waveguide, the peak of one user's SNR, or a point where two users tie.
    For equal users on a line without loss it is the midpoint of the outer two.
    """
    x, lateral, _ = scenes(system, layouts)
    noise = layouts.noise
    best = np.zeros(len(layouts))
    _search(
        x, lateral[..., 0].copy(), noise / noise.max(axis=1)[:, None], system.attenuation, system.Dx, best
    )
    return Designs.exact(best.reshape(-1, 1, 1), np.full((len(layouts), 1), math.sqrt(system.power), complex))


@kernel
def _search(
    xs: np.ndarray, laterals: np.ndarray, noises: np.ndarray, alpha: float, length: float, best: np.ndarray
) -> None:
    for r in range(len(best)):
        x, d2, noise = xs[r], laterals[r], noises[r]
        found = _better((math.inf, 0.0), 0.0, x, d2, noise, alpha, length)
        found = _better(found, length, x, d2, noise, alpha, length)
        for i in range(len(x)):
            # The peak solves α(u² + d²) + u = 0 in u = x − xᵢ; the other root is a trough.
            found = _better(found, x[i] + _roots(alpha, 1.0, alpha * d2[i])[0], x, d2, noise, alpha, length)
            for j in range(i):  # loss is common to both users, so it does not move a tie
                apart = x[j] - x[i]
                constant = noise[i] * d2[i] - noise[j] * d2[j] - noise[j] * apart * apart
                for u in _roots(noise[i] - noise[j], 2 * noise[j] * apart, constant):
                    found = _better(found, x[i] + u, x, d2, noise, alpha, length)
        best[r] = found[1]


@kernel
def _better(
    found: tuple[float, float],
    point: float,
    x: np.ndarray,
    d2: np.ndarray,
    noise: np.ndarray,
    alpha: float,
    length: float,
) -> tuple[float, float]:
    """The (cost, position) of the better of ``found`` and ``point``, if that lies on the waveguide."""
    if not 0 <= point <= length:
        return found
    loss, worst = math.exp(2 * alpha * point), 0.0
    for k in range(len(x)):
        worst = max(worst, loss * noise[k] * ((point - x[k]) ** 2 + d2[k]))
        if worst >= found[0]:
            return found
    return worst, point


@kernel
def _roots(a: float, b: float, c: float) -> tuple[float, float]:
    """The roots of au² + bu + c, the smaller in size first; those that do not exist are not finite."""
    discriminant = b * b - 4 * a * c
    if discriminant < 0:
        return math.nan, math.nan
    q = -0.5 * (b + math.copysign(math.sqrt(discriminant), b))
    return c / q, q / a
