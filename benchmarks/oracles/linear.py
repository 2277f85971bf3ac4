"""Oracles for unicast with linear beams. By duality, the downlink has the rates of an uplink."""

import numpy as np

from benchmarks.drawn import known
from benchmarks.oracles.case import Answer, Case
from benchmarks.oracles.search import Family, points, search, shares


def in_span(channel: np.ndarray) -> np.ndarray:
    """The same rows in an orthonormal basis of their span, so with at most as many columns as rows."""
    return np.linalg.qr(channel.conj().T).R.conj().T


def mmse_rates(channel: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """The uplink's rates (B, K) with the linear MMSE receiver, for the users' powers (B, K)."""
    scaled = np.sqrt(powers)[..., None] * channel
    errors = np.linalg.inv(np.eye(powers.shape[-1]) + scaled @ scaled.conj().swapaxes(-1, -2))
    return np.maximum(-np.log2(np.einsum("...kk->...k", errors).real), 0)


def unicast(case: Case) -> Answer:
    """The least power by a cone program, and the other objectives by a search over the uplink's powers.

    The uplink limits each user's power. The downlink's dual uplink limits their sum.
    """
    if case.objective == "power":
        return Answer(known.least_unicast_power(case.channel, case.rates))
    channel, uplink = in_span(case.channel), case.system.link == "uplink"
    split = np.exp if uplink else shares
    family = Family(
        lambda x, power: mmse_rates(channel, power * split(x))[..., None],
        points(log_powers=case.system.K),
        highest=0,
    )
    if case.objective == "sum_rate":
        return Answer(search(case, family, starts=8)[0])
    value, found = search(case, family, starts=2)
    # No other design raises every rate of a design that uses all the power.
    return Answer(value, family.rates(found[None] - found.max(), case.budget).max())
