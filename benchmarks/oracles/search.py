"""Enumeration and then SLSQP, for designs that a few real parameters describe."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from benchmarks.oracles.case import Case, dbm

POINTS = 1500  # how many points are enumerated
LOG_POWERS = (0, -0.7, -1.5, -3, -6, -10, -16, -30)  # natural logarithms; the last one switches a user off
MARGIN = 1e-6  # bit/s/Hz; SLSQP is asked for this much more, so that its design is feasible
PENALTY = 2  # what a start loses for each bit/s/Hz that it lacks of a minimum rate
STEP = 1e-5  # of the finite differences


@dataclass(frozen=True)
class Family:
    """Designs with n parameters.

    ``limits`` takes parameters (B, n) and powers (B, 1) in watts. It returns J limits on each group's rate,
    with shape (B, G, J), and the rate is the least of them.
    """

    limits: Callable[[np.ndarray, np.ndarray], np.ndarray]
    points: np.ndarray  # (B, n), the parameters to enumerate
    highest: float = 40.0  # no parameter may exceed this

    def rates(self, points: np.ndarray, power: Any) -> np.ndarray:
        """The groups' rates (B, G), at one power or at one for each point."""
        return self.limits(points, np.reshape(power, (-1, 1))).min(axis=-1)


def points(angles: int = 0, log_powers: int = 0) -> np.ndarray:
    """Distinct points whose first parameters are angles, and whose others are logarithms of powers."""
    rng = np.random.default_rng(0)
    powers = rng.choice(LOG_POWERS, (POINTS, log_powers))
    powers -= powers.max(axis=1, keepdims=True, initial=-np.inf)
    return np.unique(np.hstack([rng.uniform(-np.pi, np.pi, (POINTS, angles)), powers]), axis=0)


def shares(log_powers: np.ndarray) -> np.ndarray:
    """Shares of the power that add up to 1."""
    return np.exp(log_powers) / np.exp(log_powers).sum(axis=-1, keepdims=True)


def best(case: Case, *families: Family, starts: int = 5) -> float:
    """The best value that the search finds in any of the families."""
    values = [search(case, family, starts)[0] for family in families]
    return min(values) if case.objective == "power" else max(values)


def search(case: Case, family: Family, starts: int = 5) -> tuple[float, np.ndarray]:
    """The best value and its parameters, after the best enumerated points have been polished."""
    chosen = family.points[np.argsort(-_merit(case, family, family.points, steps=12))[:starts]]
    if case.objective == "sum_rate" and case.rates.any():
        # Tight minimum rates leave no point feasible. So the search also starts from the points that come
        # near them, and from the design that exceeds them most.
        rates = family.rates(family.points, case.budget)
        near = np.argsort(PENALTY * (case.rates - rates).clip(0).sum(axis=1) - rates @ case.weights)[:starts]
        safest = search(case.but(objective="min_rate"), family, starts)[1]
        chosen = np.unique(np.vstack([chosen, family.points[near], safest]), axis=0)
    found = np.vstack([chosen, *(_polished(case, family, start) for start in chosen)])
    merits = np.nan_to_num(_merit(case, family, found), nan=-np.inf, neginf=-np.inf)
    value = float(merits.max())
    return -value if case.objective == "power" else value, found[merits.argmax()]


def _merit(case: Case, family: Family, points: np.ndarray, steps: int = 30) -> np.ndarray:
    """Each point's value, or its least power in dBm with a minus sign, which takes a bisection."""
    if case.objective != "power":
        return case.score(family.rates(points, case.budget))
    snr_db, least = np.full(len(points), 50.0), np.full(len(points), np.inf)
    for step in 50 / 2 ** np.arange(steps):
        enough = (family.rates(points, case.power_at(0) * 10 ** (snr_db / 10)) >= case.rates).all(axis=-1)
        least = np.where(enough, snr_db, least)
        snr_db = snr_db + np.where(enough, -step, step)
    return -least - dbm(case.power_at(0))


def _polished(case: Case, family: Family, start: np.ndarray) -> np.ndarray:
    """SLSQP's parameters. Its further variables are the log power, the least rate, or the groups' rates."""
    n, rates = len(start), family.rates(start[None], case.budget)[0]
    if case.objective == "power":
        first = np.log(10) * (-_merit(case, family, start[None], steps=12) / 10 - 3)
        cost, bounds = np.ones(1), [(-60.0, float(np.log(case.power_at(150))))]
    elif case.objective == "sum_rate":
        first, cost = rates, -case.weights
        bounds = [(floor + MARGIN * (floor > 0), np.inf) for floor in case.rates]
    else:
        first, cost, bounds = case.score(rates[None]), -np.ones(1), [(0.0, np.inf)]

    def slack(variables: np.ndarray) -> np.ndarray:
        parameters, further = variables[:, :n], variables[:, n:]
        if case.objective == "power":
            power, needs = np.exp(further), case.rates + MARGIN
        else:
            power = np.full((1, 1), case.budget)
            needs = further if case.objective == "sum_rate" else further * case.rates
        return (family.limits(parameters, power) - needs[..., None]).reshape(len(variables), -1)

    gradient, steps = np.append(np.zeros(n), cost), STEP * np.eye(n + len(cost))
    constraint = {
        "type": "ineq",
        "fun": lambda x: slack(x[None])[0],
        "jac": lambda x: (slack(x + steps) - slack(x - steps)).T / (2 * STEP),
    }
    box = np.array([(-40, family.highest)] * n + bounds)
    return minimize(
        lambda x: (gradient @ x, gradient),
        np.clip(np.append(start, first), *box.T),
        jac=True,
        method="SLSQP",
        bounds=box,
        constraints=constraint,
        options={"maxiter": 60, "ftol": 1e-7},
    ).x[:n]
