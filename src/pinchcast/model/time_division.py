"""Time division: how the slots share time and power, and the rates that follow.

For the least power, both the time shares and the slots' powers are the best ones. For the other built-in
objectives each slot sends at Pt, so no slot borrows power from another, and only the time is shared:

- Max-min, and any objective with one group, get the shares that make the slots' rates equal.
- A sum rate gets the best shares that keep its floor. Without a floor it gets equal slots, because the best
  shares would starve every group but one.

A plug-in gets the better of equal slots and equal rates, at the best power up to Pt that all slots share.
"""

import math
from dataclasses import dataclass

import numpy as np

from pinchcast.model.chain import outcome_at
from pinchcast.model.objective import LeastPower, Outcome, WeightedSum
from pinchcast.model.rate import in_turns, rate, sinr_for
from pinchcast.model.system import System
from pinchcast.model.users import Layouts

_POWER_SHARES = np.geomspace(1, 1e-10, 501)  # of Pt, which a plug-in objective is tried at


@dataclass(frozen=True)
class Slots:
    """One layout's J slots, as if each had all the time. The leading axes (...) count draws."""

    system: System
    layout: Layouts
    served: np.ndarray  # (J, K) whether a slot is for a user
    rates: np.ndarray  # (..., J, K + E) of each receiver in each slot
    power: np.ndarray  # (..., J) in watts

    @property
    def least(self) -> np.ndarray:
        """The least rate of each slot's own users; shape (..., J)."""
        return np.where(self.served, self.rates[..., : self.served.shape[1]], np.inf).min(axis=-1)

    def outcome(self, shares: np.ndarray, scale: np.ndarray) -> Outcome:
        """What time shares (..., J) achieve, with each slot's power multiplied by ``scale`` (..., J)."""
        K = self.served.shape[1]
        if isinstance(self.layout.objective.form, LeastPower):
            scale = self.scale_for_target(shares)
        scaled = np.where(scale[..., None] == 1, self.rates, rate(scale[..., None] * sinr_for(self.rates)))
        timed = shares[..., None] * scaled
        rates = np.concatenate([(timed[..., :K] * self.served).sum(axis=-2), timed[..., K:].sum(axis=-2)], -1)
        sent = np.broadcast_to(
            shares * scale * self.power, timed.shape[:-1]
        )  # each slot's mean over all time
        known = {"user_powers": sent} if self.system.link == "uplink" else {}
        return outcome_at(self.system, self.layout, rates, sent.sum(axis=-1), math.inf, **known)

    def best_plan(self) -> tuple[np.ndarray, np.ndarray]:
        """The time shares (J,) and the factors on the power (J,), for slots without leading axes."""
        form, least = self.layout.objective.form, self.least
        ones, equal = np.ones(len(least)), np.full(len(least), 1 / len(least))
        if not least.all():  # no time helps a slot with rate 0
            return equal, ones
        fair = in_turns(least) / least
        if isinstance(form, LeastPower):
            shares = _least_energy_shares(sinr_for(least) / self.power, np.array(form.rate))
            return shares, self.scale_for_target(shares)
        if isinstance(form, WeightedSum) and self.system.G > 1:
            if not form.floor:
                return equal, ones
            shares = np.array(form.floor) / least
            spare = 1 - shares.sum()
            shares[(least * (form.weights or 1)).argmax()] += spare
            return shares if spare >= 0 else fair, ones
        if form:
            return fair, ones
        may_lower = self.system.link == "downlink" or self.system.power_control
        levels = _POWER_SHARES[: None if may_lower else 1, None, None] * ones
        shares, levels = (each.reshape(-1, len(ones)) for each in np.broadcast_arrays([fair, equal], levels))
        best = self.layout.objective.merits(self.outcome(shares, levels)).argmax()
        return shares[best], levels[best]

    def scale_for_target(self, shares: np.ndarray) -> np.ndarray:
        """The factor on each slot's power at which it just gives the target rate, or 1 if none does."""
        form, least = self.layout.objective.form, self.least
        assert isinstance(form, LeastPower)
        with np.errstate(all="ignore"):
            scale = sinr_for(np.array(form.rate) / shares) / sinr_for(least)
        return np.where(np.isfinite(scale), scale, 1.0)


def _least_energy_shares(gains: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Minimise Σⱼ tⱼ·(2^(targetⱼ/tⱼ) − 1)/gainⱼ over Σ tⱼ = 1, which is convex.

    With xⱼ = targetⱼ·ln 2/tⱼ, the optimum has exp(xⱼ)·(xⱼ − 1) + 1 = ν·gainⱼ for one multiplier ν. Bisection
    finds it, and Lambert's W gives each xⱼ.
    """
    from scipy.special import lambertw

    low, high = -30.0, 600.0  # ln ν, for gains of at most 1
    for _ in range(60):
        middle = (low + high) / 2
        x = 1 + lambertw((np.maximum(math.exp(middle) * gains / gains.max(), 1e-14) - 1) / math.e).real
        low, high = (middle, high) if (target * math.log(2) / x).sum() > 1 else (low, middle)
    weights = target / target.max() / x
    return weights / weights.sum()
