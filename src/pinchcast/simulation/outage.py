"""The outage probability: the share of the layouts, or of all draws of an error, that are below a rate.

The rate that counts is the secrecy rate if that is the objective, and otherwise the least user rate.
A layout without a feasible design is below every rate.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pinchcast.model.objective import RATE_TOLERANCE, RATE_UNIT, Objective
from pinchcast.simulation.summary import Summary


@dataclass(frozen=True)
class Shares:
    """The probability of a rate below each of some levels, with its 95% interval."""

    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray
    extremes: tuple[float, float]  # the least and the greatest rate that was counted


def is_secret(objective: Objective) -> bool:
    """Whether the value is a secrecy rate. A stored run tells that only by its label and its unit."""
    return (objective.label, objective.unit) == ("Secrecy rate", RATE_UNIT)


def name_for(objective: Objective) -> str:
    """What tables and figures call the outage."""
    return "secrecy outage" if is_secret(objective) else "outage"


def level_for(objective: Objective, target_rate: float) -> float:
    """The rate below which a target is missed by more than rounding. No secrecy at all misses any target."""
    return max(target_rate - RATE_TOLERANCE, RATE_TOLERANCE if is_secret(objective) else target_rate / 2)


def counted(summary: Summary, baseline: str = "") -> np.ndarray:
    """The rate that counts in each layout, without errors; −∞ where it is infeasible. Shape (R,)."""
    prefix = f"{baseline}_" if baseline else ""
    value, rate = summary.samples[f"{prefix}value"], summary.samples[f"{prefix}rate"]
    return np.where(np.isnan(value), -np.inf, value if is_secret(summary.objective) else rate)


def achieved(summary: Summary, baseline: str = "") -> np.ndarray:
    """Each layout's value for PASS or a baseline; with an error, its mean under that error. Shape (R,)."""
    prefix = f"{baseline}_" if baseline else ""
    return summary.samples.get(f"{prefix}misplaced_mean", summary.samples[f"{prefix}rate"])


def varies(summary: Summary, baseline: str = "") -> bool:
    """Whether an error moves the rates of PASS or a baseline, so that its draws must be counted."""
    if not summary.objective.is_least_rate:  # the rates may move although the value does not
        return summary.has_errors
    rates = summary.samples[f"{baseline}_rate" if baseline else "rate"]
    return bool((achieved(summary, baseline) != rates).any())


def of_layouts(rates: np.ndarray, levels: np.ndarray) -> Shares:
    """The shares of independent rates (R,), with exact intervals."""
    mean = np.searchsorted(np.sort(rates), levels) / len(rates)
    return Shares(mean, *_binomial_interval(mean, len(rates)), (rates.min(), rates.max()))


def of_draws(layouts: Iterable[np.ndarray], levels: np.ndarray) -> Shares:
    """The shares of all draws, given each layout's rates in turn. Only sums are kept.

    Draws that share a layout are not independent. So the interval is that of as many independent trials as
    would give the variance seen between the layouts (Korn and Graubard, Survey Methodology 24, 1998). That
    number is at least the number of layouts, and at most the number of draws.
    """
    from scipy.special import stdtrit

    sums, count, draws, least, greatest = np.zeros((2, len(levels))), 0, 0, math.inf, -math.inf
    for rates in layouts:
        below = np.searchsorted(np.sort(rates), levels)
        sums += below, below**2
        count, draws = count + 1, len(rates)
        least, greatest = min(least, rates.min()), max(greatest, rates.max())
    mean = sums[0] / (count * draws)
    trials: np.ndarray | int = draws  # with a single layout, the interval is for that layout
    if count > 1:
        variance = np.maximum(sums[1] / (count * draws**2) - mean**2, 0) / (count - 1)
        few_layouts = (stdtrit(count * draws - 1, 0.975) / stdtrit(count - 1, 0.975)) ** 2
        with np.errstate(divide="ignore", invalid="ignore"):
            effective = few_layouts * mean * (1 - mean) / variance  # NaN if no draw, or each, is below
        trials = np.minimum(np.fmax(effective, count), count * draws)
    return Shares(mean, *_binomial_interval(mean, trials), (least, greatest))


def _binomial_interval(share: np.ndarray, trials: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
    """The Clopper–Pearson 95% interval of a probability, from its share of independent trials."""
    from scipy.special import betaincinv

    events, others = share * trials, (1 - share) * trials
    low = np.where(events > 0, betaincinv(events, others + 1, 0.025), 0.0)
    return low, np.where(others > 0, betaincinv(events + 1, others, 0.975), 1.0)
