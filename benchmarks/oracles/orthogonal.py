"""Oracles for unicast without interference: zero forcing and time slots."""

import functools

import numpy as np
from scipy.optimize import brentq, linprog

from benchmarks.oracles.case import Answer, Case


def zero_forcing(case: Case) -> Answer:
    """The beams are the columns of the pseudo-inverse, so only their powers are chosen."""
    if case.system.targets:
        return Answer(case.by_least_power(functools.partial(zero_forcing_power, case), precision=1e-3))
    return _parallel_channels(case, np.abs(np.diag(case.channel @ _beams(case))) ** 2, slots=1)


def zero_forcing_power(case: Case, rates: np.ndarray) -> float:
    """The least watts for these rates and the targets. A linear program shares out what the targets lack."""
    beams = _beams(case)
    powers = (2**rates - 1) / np.abs(np.diag(case.channel @ beams)) ** 2
    lit = np.abs(case.targets @ beams) ** 2
    more = linprog(np.ones(len(rates)), -lit / lit.max(), lit @ powers - 1).x.clip(0) / lit.max()
    return float((powers + more).sum() / min(1, (lit @ (powers + more)).min()))


def time_slots(case: Case) -> Answer:
    """Each user has an equal slot, with the beam that matches its channel."""
    return _parallel_channels(case, (np.abs(case.channel) ** 2).sum(axis=1), slots=case.system.G)


def _beams(case: Case) -> np.ndarray:
    inverse = np.linalg.pinv(case.channel)
    return inverse / np.linalg.norm(inverse, axis=0)


def _parallel_channels(case: Case, gains: np.ndarray, slots: int) -> Answer:
    """The optimum where a user's rate is log₂(1 + slots · gain · power) / slots."""
    noise = 1 / (slots * gains)

    def powers(rates: np.ndarray) -> np.ndarray:
        return (2 ** (slots * rates) - 1) * noise

    def filled(level: float) -> np.ndarray:
        """Water-filling, above the powers that the minimum rates need."""
        return np.maximum(level * case.weights - noise, powers(case.rates))

    if case.objective == "sum_rate":
        highest = 2 * (case.budget + noise.max()) / case.weights.max()
        level = brentq(lambda level: filled(level).sum() - case.budget, 0, highest, xtol=1e-30)
        value = float(case.weights @ np.log2(1 + filled(level) / noise) / slots)
    else:
        value = case.by_least_power(lambda rates: powers(rates).sum())
    return Answer(value, bound=value)
