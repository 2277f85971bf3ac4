"""Rates in bit/s/Hz: from an SINR and back, their minimum, and their common rate under time division."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.model.arrays import namespace

# These limits keep a soft minimum finite, and away from underflows, which are slow.
_LEAST_SINR, _HIGHEST_RATE, _HIGHEST_LOG, _LEAST_EXPONENT = 1e-300, 900.0, 650.0, -50.0


def rate(sinr: ArrayLike) -> np.ndarray:
    """log₂(1 + SINR)."""
    return namespace(sinr).log1p(sinr) / math.log(2)


def sinr_for(rates: np.ndarray | float) -> np.ndarray:
    """2^rate − 1, the inverse of ``rate``."""
    return np.expm1(rates * math.log(2))


def least(
    rates: np.ndarray, p: float = math.inf, axis: int = -1, where: np.ndarray | bool = True
) -> np.ndarray:
    """The least of the rates along an axis, or for a finite exponent p their soft minimum.

    That is the rate at the SINR (Σₖ SINRₖ^(−p))^(−1/p). It has a gradient where two rates tie, and it comes
    closer to the true minimum as p grows. Only the rates ``where`` this is true count.
    """
    if p == math.inf:
        return np.where(where, rates, np.inf).min(axis=axis)
    logs = np.log(sinr_for(np.minimum(rates, _HIGHEST_RATE)) + _LEAST_SINR)
    if where is not True:
        logs = np.where(where, logs, _HIGHEST_LOG)
    logs = np.rollaxis(logs, axis).copy()  # NumPy reduces a first axis many times as fast as a short last one
    lowest = logs.min(axis=0)
    weights = np.exp(np.maximum(p * (lowest - logs), _LEAST_EXPONENT))
    return rate(np.exp(lowest - np.log(weights.sum(axis=0)) / p))


def least_in_groups(rates: np.ndarray, groups: np.ndarray, G: int, p: float = math.inf) -> np.ndarray:
    """``least`` (..., G) of each group's rates, for rates (..., K) and groups (K,) or (..., K)."""
    if p == math.inf or groups.ndim > 1:
        return least(rates[..., None], p, axis=-2, where=groups[..., None] == np.arange(G))
    members, counts = _members(tuple(groups.tolist()), G)  # a search calls this often, so it skips the rest
    if len(members) == 1:
        return rates[..., members[0]]
    return least(rates[..., members], p, axis=-2, where=counts)


@functools.lru_cache(maxsize=16)
def _members(groups: tuple[int, ...], G: int) -> tuple[np.ndarray, np.ndarray]:
    """Each group's users in a column, padded to the largest group, and which of the entries count."""
    belongs = np.array(groups)[:, None] == np.arange(G)
    members = np.argsort(~belongs, axis=0, kind="stable")[: belongs.sum(axis=0).max()]
    return members, np.take_along_axis(belongs, members, axis=0)


def harmonic_sum(values: np.ndarray) -> np.ndarray:
    """1/Σⱼ(1/Rⱼ) over the first axis, which is the common rate under time division.

    Slot j alone has the rate Rⱼ, and the best time fractions give all slots the same rate. The same formula
    holds for SNRs that share one power budget.
    """
    with np.errstate(divide="ignore"):
        return values[0] if len(values) == 1 else 1 / (1 / values).sum(axis=0)
