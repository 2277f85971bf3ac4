"""Rates in bit/s/Hz: from an SINR and back, their minimum, and their sharing of time."""

import math

import numpy as np
from numpy.typing import ArrayLike

_LEAST_SINR, _HIGHEST_RATE = 1e-300, 900.0  # they keep a soft minimum finite


def rate(sinr: ArrayLike) -> np.ndarray:
    """log₂(1 + SINR)."""
    return np.log1p(sinr) / np.log(2)


def sinr_for(rates: np.ndarray | float) -> np.ndarray:
    """2^rate − 1, the inverse of ``rate``."""
    return np.expm1(rates * math.log(2))


def least(rates: np.ndarray, sharpness: float = math.inf, axis: int = -1) -> np.ndarray:
    """The least of the rates along an axis, or for a finite ``sharpness`` p their soft minimum.

    That is the rate at the SINR (Σₖ SINRₖ^(−p))^(−1/p). It keeps a slope where two rates tie, and it comes
    closer to the true minimum as p grows. An infinite rate has no say in either.
    """
    if sharpness == math.inf:
        return rates.min(axis=axis)
    sinrs = sinr_for(np.minimum(rates, _HIGHEST_RATE)) + _LEAST_SINR
    lowest = sinrs.min(axis=axis, keepdims=True)
    weights = np.maximum(lowest / sinrs, 1e-30 ** (1 / sharpness)) ** sharpness  # an underflow is slow
    return rate(lowest.squeeze(axis) * weights.sum(axis=axis) ** (-1 / sharpness))


def in_turns(values: np.ndarray) -> np.ndarray:
    """The common rate under time division: 1/Σⱼ(1/Rⱼ) over the first axis.

    Slot j alone has the rate Rⱼ, and the best time shares give all slots the same rate. The same formula
    holds for SNRs that share one power budget.
    """
    with np.errstate(divide="ignore"):
        return values[0] if len(values) == 1 else 1 / (1 / values).sum(axis=0)
