"""Power control: the best powers p for streams whose beams are given. The other exact methods build on it.

User k wants stream g(k), and ``gains[k, j]`` is the SNR that one unit of power on stream j gives it. So

    SINRₖ = gains[k, g]·p_g / (Σ_{j≠g} gains[k, j]·pⱼ + 1).

For an SINR target γ_g, that user needs p_g ≥ (F·p + u)ₖ, which is linear in p. In each group, only the user
who needs the most power counts. Policy iteration finds those users: it solves the equations for one choice of
them, and then chooses again.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pinchcast.model.designs import Variables, no_positions
from pinchcast.model.objective import LeastPower
from pinchcast.model.system import System
from pinchcast.model.users import Layouts

HIGHEST_SNR = 1e18  # of the weakest user; the least power is not sought above it
_MOST_CHOICES = 50  # of policy iteration, which usually needs two or three
_LEAST_NOISE = 1e-9  # of what a user must overcome; with less, only an infinite power reaches the targets
_LOWEST_SINR, _STEP_DOWN = 1e-12, 1e3  # a root is first bracketed by steps of this factor, down to that SINR


class Solved(NamedTuple):
    """The answer of an exact method."""

    design: Variables
    is_final: bool = True  # if it is false, the design is only a warm start


def design_of(system: System, beams: np.ndarray) -> Variables:
    """A design without positions, for beams (..., n, B) whose unit of power is Pt."""
    return Variables(no_positions(1)[0], system.beamformer_of(beams * math.sqrt(system.power)))


def needed_rates(system: System, layout: Layouts) -> np.ndarray | None:
    """Each group's target rate (G,) if the objective is the least power; None for max-min."""
    form = layout.objective.form
    return np.broadcast_to(form.rate, system.G) if isinstance(form, LeastPower) else None


def least_powers(gains: np.ndarray, groups: np.ndarray, sinrs: np.ndarray) -> np.ndarray | None:
    """The least powers (G,) that reach the targets ``sinrs`` (G,); None if no powers do."""
    F, u = _linear_form(gains, groups, sinrs)
    hardest = _hardest_users(u, groups)
    for _ in range(_MOST_CHOICES):
        try:
            powers = np.linalg.solve(np.eye(len(sinrs)) - F[hardest], u[hardest])
        except np.linalg.LinAlgError:  # the targets lie exactly at the limit that interference sets
            return None
        if not (powers > 0).all() or (u[hardest] / powers).max() < _LEAST_NOISE:
            return None
        hardest, before = _hardest_users(F @ powers + u, groups), hardest
        if (hardest == before).all():
            break
    return powers


def balanced_powers(
    gains: np.ndarray, groups: np.ndarray, sinrs: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """SINR balancing: the powers (G,) with the highest least SINRₖ/γ_g, subject to ``limits`` @ p ≤ 1.

    With the row c of the limit that binds, they are the Perron eigenvector of F + u·cᵀ.
    """
    F, u = _linear_form(gains, groups, sinrs)
    powers, choice = u[_hardest_users(u, groups)], None
    for _ in range(_MOST_CHOICES):
        powers = powers / (limits @ powers).max()
        hardest, binding = _hardest_users(F @ powers + u, groups), (limits @ powers).argmax()
        if choice == (choice := (*hardest, binding)):
            break
        matrix = F[hardest] + np.outer(u[hardest], limits[binding])
        values, vectors = np.linalg.eig(matrix)
        powers = matrix @ np.abs(vectors[:, values.real.argmax()])  # the product mends very small entries
    return powers / (limits @ powers).max()


def water_filling(gains: np.ndarray, weights: np.ndarray, least: np.ndarray) -> np.ndarray | None:
    """Maximise Σ_g weight_g·log(1 + gain_g·p_g), with Σp = 1 and p ≥ ``least``; None if that is too much.

    The optimum is p_g = max(least_g, weight_g·ν − 1/gain_g). Their sum is piecewise linear in the level ν.
    """
    spare = 1 - least.sum()
    if spare < 0:
        return None
    counts = weights > 0
    levels = np.where(counts, least + 1 / gains, np.inf) / np.where(counts, weights, 1)  # where each begins
    levels -= levels.min()
    corners = np.sort(np.append(levels[counts], spare / weights[levels.argmin()]))
    added = weights * np.maximum(corners[:, None] - levels, 0)
    return least + weights * np.maximum(np.interp(spare, added.sum(axis=1), corners) - levels, 0)


def highest_sinr(power_for: Callable[[float], float], upper: float, tolerance: float) -> float | None:
    """Max-min by the least power: the SINR at which ``power_for`` is 1; None if it is always more.

    That function rises with the SINR, and may be infinite. ``upper`` is an SINR that needs at least 1.
    """
    from scipy.optimize import brentq

    def excess(log_sinr: float) -> float:
        return 1 - 2 / (1 + power_for(math.exp(log_sinr)))  # from −1 to 1, and 0 at the root

    high, step = math.log(2 * upper), math.log(_STEP_DOWN)
    while excess(high - step) > 0:
        high -= step
        if high < math.log(_LOWEST_SINR * min(upper, 1)):
            return None
    return math.exp(brentq(excess, high - step, high, xtol=tolerance, disp=False))


def _linear_form(gains: np.ndarray, groups: np.ndarray, sinrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """F (K, G) and u (K,) of the inequality at the top of this file."""
    is_own = groups[:, None] == np.arange(len(sinrs))
    u = sinrs[groups] / gains[is_own]
    return np.where(is_own, 0, gains) * u[:, None], u


def _hardest_users(needs: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The user (G,) with the highest of the ``needs`` (K,) in each group."""
    return np.where(groups == np.arange(groups.max() + 1)[:, None], needs, -np.inf).argmax(axis=1)
