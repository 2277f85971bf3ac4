"""Designs and problems whose answers are known without pinchcast's searches. The tests use them too."""

import itertools
from collections.abc import Sequence

import numpy as np

from pinchcast import Constrained, Design, Outcome, Problem, Reception, System


def nearest_groups(system: System, users: np.ndarray) -> np.ndarray:
    """For layouts (R, K, 2) with G > M, the users of the group nearest to each waveguide, as M groups.

    The waveguides choose in turn among the groups that are left. A smaller group repeats its first user.
    """
    groups, subsets = np.arange(system.K) % system.G, []
    for x, y in users.transpose(0, 2, 1):
        along = x - np.clip(x, system.feeds[:, None], system.ends[:, None])
        chosen: list[int] = []
        for distances in np.hypot(along, y - system.waveguide_y[:, None]):
            chosen.append(groups[np.where(np.isin(groups, chosen), np.inf, distances).argmin()])
        members = np.arange(0, system.K, system.G)[:, None] + chosen
        subsets.append(np.where(members < system.K, members, chosen).ravel())
    return np.take_along_axis(users, np.array(subsets)[..., None], axis=1)


def array_channel(system: System, name: str, users: np.ndarray) -> np.ndarray:
    """The line-of-sight channel (K, P) from a digital array to users (K, 2), over the noise's amplitude."""
    M, N = system.M, system.N
    if name == "distributed":
        x = (system.feeds[:, None] + (np.arange(N) + 0.5) * system.length / N).ravel()
        y = np.repeat(system.waveguide_y, N)
    else:
        size = M if name == "conventional" and M > 1 else M * N
        x, y = np.full(size, system.Dx / 2), (np.arange(size) - (size - 1) / 2) * system.spacing
    distance = np.sqrt((users[:, :1] - x) ** 2 + (users[:, 1:] - y) ** 2 + system.h**2)
    noise = 10 ** (np.reshape(system.noise_dbm, (-1, 1)) / 10 - 3)
    return np.sqrt(system.eta / noise) * np.exp(-2j * np.pi * distance / system.wavelength) / distance


def least_unicast_power(channel: np.ndarray, rate: float | np.ndarray) -> float:
    """The least power in dBm for one rate, or a rate for each user; NaN if CVXPY finds no design.

    This is a second-order cone program. Its beams get their powers anew from the exact SINRs, so the answer
    belongs to a feasible design whatever the solver's accuracy.
    """
    import cvxpy

    K = len(channel)
    sinr = 2 ** np.broadcast_to(rate, K) - 1.0
    # A small array's channel is badly conditioned, so the variable is W in the basis that whitens it.
    left, singular, right = np.linalg.svd(channel, full_matrices=False)
    whitened = cvxpy.Variable((len(singular), K), complex=True)
    heard = left @ whitened
    own = cvxpy.real(cvxpy.sum(cvxpy.multiply(heard, np.eye(K)), axis=1))
    others = cvxpy.hstack([cvxpy.multiply(heard, 1 - np.eye(K)), np.ones((K, 1))])
    others = cvxpy.hstack([cvxpy.real(others), cvxpy.imag(others)])
    sent = cvxpy.norm(np.diag(singular[-1] / singular) @ whitened, "fro")
    reached = cvxpy.multiply(np.sqrt(sinr), cvxpy.norm(others, axis=1)) <= own
    try:
        cvxpy.Problem(cvxpy.Minimize(sent), [reached]).solve("CLARABEL")
    except cvxpy.SolverError:
        return np.nan
    if whitened.value is None:
        return np.nan
    beams = right.conj().T @ (whitened.value / singular[:, None])
    gains = np.abs(channel @ (beams / np.linalg.norm(beams, axis=0))) ** 2
    powers = np.linalg.solve(np.where(np.eye(K), gains / sinr, -gains), np.ones(K))
    return float(10 * np.log10(powers.sum()) + 30) if (powers > 0).all() else np.nan


def enumerated(problem: Problem) -> Design:
    """An algorithm that scores every placement on a small grid, whose points are λ/2 apart or more."""
    system = problem.system
    points = system.grid.points
    rows = [
        itertools.combinations(points[first : first + size], system.N)
        for first, size in zip(*system.grid.rows(system.M), strict=True)
    ]
    placements = np.array(list(itertools.product(*rows)))
    best = placements[np.argmax(problem.value(placements))]
    return Design(best, problem.best_beamformer(best))


def walled(outcome: Outcome, floors: Sequence[float]) -> np.ndarray:
    """An objective: the sum rate, or −∞ if a group is below its floor."""
    rates = outcome.group_rates
    return np.where((rates >= floors).all(axis=-1), rates.sum(axis=-1), -np.inf)


def penalised(outcome: Outcome, floors: Sequence[float]) -> np.ndarray:
    """An objective with a slope towards the same floors: the least lead over them, which may be negative."""
    return (outcome.group_rates - floors).min(axis=-1)


def floors_as_margins(outcome: Outcome, floors: Sequence[float]) -> Constrained:
    """An objective that restates ``sum_rate`` with floors."""
    return Constrained(outcome.group_rates.sum(axis=-1), outcome.group_rates - floors)


def efficiency(outcome: Outcome, circuit_w: float = 0.01) -> np.ndarray:
    """An objective without constraints: the sum rate for each watt."""
    return outcome.group_rates.sum(axis=-1) / (outcome.power + circuit_w)


def equal_slots(reception: Reception) -> np.ndarray:
    """An access scheme that restates ``oma``, for users alone."""
    G, users = reception.system.G, np.arange(len(reception.groups))
    return np.log2(1 + G * reception.snr[..., users, reception.groups]) / G
