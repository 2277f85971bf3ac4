"""Rates in bit/s/Hz: from an SINR and back, their minimum, and their sharing of time."""

import math

import numpy as np
from numpy.typing import ArrayLike

# These limits keep a soft minimum finite, and away from underflows, which are slow.
_LEAST_SINR, _HIGHEST_RATE, _HIGHEST_LOG, _LEAST_EXPONENT = 1e-300, 900.0, 650.0, -50.0


def rate(sinr: ArrayLike) -> np.ndarray:
    """log₂(1 + SINR)."""
    return np.log1p(sinr) / np.log(2)


def sinr_for(rates: np.ndarray | float) -> np.ndarray:
    """2^rate − 1, the inverse of ``rate``."""
    return np.expm1(rates * math.log(2))


def least(
    rates: np.ndarray, sharpness: float = math.inf, axis: int = -1, where: np.ndarray | bool = True
) -> np.ndarray:
    """The least of the rates along an axis, or for a finite ``sharpness`` p their soft minimum.

    That is the rate at the SINR (Σₖ SINRₖ^(−p))^(−1/p). It keeps a slope where two rates tie, and it comes
    closer to the true minimum as p grows. Only the rates ``where`` this is true have a say.
    """
    if sharpness == math.inf:
        return np.where(where, rates, np.inf).min(axis=axis)
    logs = np.where(where, np.log(sinr_for(np.minimum(rates, _HIGHEST_RATE)) + _LEAST_SINR), _HIGHEST_LOG)
    logs = np.moveaxis(
        logs, axis, 0
    ).copy()  # NumPy reduces a first axis many times as fast as a short last one
    lowest = logs.min(axis=0)
    weights = np.exp(np.maximum(sharpness * (lowest - logs), _LEAST_EXPONENT))
    return rate(np.exp(lowest - np.log(weights.sum(axis=0)) / sharpness))


def in_turns(values: np.ndarray) -> np.ndarray:
    """The common rate under time division: 1/Σⱼ(1/Rⱼ) over the first axis.

    Slot j alone has the rate Rⱼ, and the best time shares give all slots the same rate. The same formula
    holds for SNRs that share one power budget.
    """
    with np.errstate(divide="ignore"):
        return values[0] if len(values) == 1 else 1 / (1 / values).sum(axis=0)
