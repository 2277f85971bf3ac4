"""Time-division multiple access (TDMA): slot j has a time fraction tⱼ, and gives its users tⱼ·Rⱼ.

For the least power, both the time fractions and the slots' powers are the best ones. For the other built-in
objectives each slot sends at Pt, so no slot borrows power from another, and only the time is shared:

- Max-min, and any objective with one group, get the fractions that make the slots' rates equal.
- A sum rate gets the best fractions that keep its minimum rates. Without those it gets equal slots, because
  the best fractions would starve every group but one.

A plug-in gets the better of equal slots and equal rates, at the best power up to Pt that all slots share.
"""

import math
from dataclasses import dataclass

import numpy as np

from pinchcast.model.objective import LeastPower, WeightedSum
from pinchcast.model.outcome import Outcome, outcome_in_slots
from pinchcast.model.rate import harmonic_sum, rate, sinr_for
from pinchcast.model.system import System
from pinchcast.model.users import Layouts

_POWER_FRACTIONS = np.geomspace(1, 1e-10, 501)  # of Pt, which a plug-in objective is tried at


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

    def outcome(self, fractions: np.ndarray, scale: np.ndarray) -> Outcome:
        """What time fractions (..., J) achieve, with each slot's power multiplied by ``scale`` (..., J)."""
        K = self.served.shape[1]
        if isinstance(self.layout.objective.form, LeastPower):
            scale = self.scale_for_target(fractions)
        scaled = np.where(scale[..., None] == 1, self.rates, rate(scale[..., None] * sinr_for(self.rates)))
        timed = fractions[..., None] * scaled
        rates = np.concatenate([(timed[..., :K] * self.served).sum(axis=-2), timed[..., K:].sum(axis=-2)], -1)
        sent = np.broadcast_to(fractions * scale * self.power, timed.shape[:-1])
        return outcome_in_slots(self.system, self.layout, rates, sent)

    def best_plan(self) -> tuple[np.ndarray, np.ndarray]:
        """The time fractions (J,) and the factors on the power (J,), for slots without leading axes."""
        form, least = self.layout.objective.form, self.least
        ones, equal = np.ones(len(least)), np.full(len(least), 1 / len(least))
        if not least.all():  # no time helps a slot with rate 0
            return equal, ones
        fair = harmonic_sum(least) / least
        if isinstance(form, LeastPower):
            fractions = _least_energy_fractions(sinr_for(least) / self.power, np.array(form.rate))
            return fractions, self.scale_for_target(fractions)
        if isinstance(form, WeightedSum) and self.system.G > 1:
            if not form.floor:
                return equal, ones
            fractions = np.array(form.floor) / least
            spare = 1 - fractions.sum()
            fractions[(least * (form.weights or 1)).argmax()] += spare
            return fractions if spare >= 0 else fair, ones
        if form:
            return fair, ones
        may_lower = self.system.link == "downlink" or self.system.power_control
        levels = _POWER_FRACTIONS[: None if may_lower else 1, None, None] * ones
        pairs = np.broadcast_arrays([fair, equal], levels)
        fractions, levels = (each.reshape(-1, len(ones)) for each in pairs)
        best = self.layout.objective.merits(self.outcome(fractions, levels)).argmax()
        return fractions[best], levels[best]

    def scale_for_target(self, fractions: np.ndarray) -> np.ndarray:
        """The factor on each slot's power at which it just gives the target rate, or 1 if none does."""
        form, least = self.layout.objective.form, self.least
        assert isinstance(form, LeastPower)
        with np.errstate(all="ignore"):
            scale = sinr_for(np.array(form.rate) / fractions) / sinr_for(least)
        return np.where(np.isfinite(scale), scale, 1.0)


def _least_energy_fractions(gains: np.ndarray, target: np.ndarray) -> np.ndarray:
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
