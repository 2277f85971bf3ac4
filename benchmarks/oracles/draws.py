"""The random parts of a problem. Hard values are drawn on purpose, and often."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.oracles.case import Answer, Case, dbm, watts
from pinchcast import System

Oracle = Callable[[Case], Answer]
RATES = (0.05, 0.2, 0.5, 1, 2, 4, 8, 12)  # bit/s/Hz
TIGHTNESS = (0.3, 0.9, 0.9, 0.99, 0.99, 0.999)  # shares of the most that is feasible


class Draws:
    """The choices of one problem, which its seed decides."""

    def __init__(self, seed: int, oracle: Oracle) -> None:
        self.seed, self.oracle, self.rng = seed, oracle, np.random.default_rng(seed)

    def one_of(self, *values: Any) -> Any:
        """One of the values. A repeated value is more likely."""
        return values[self.rng.integers(len(values))]

    def array(self, baseline: str, K: int, **keys: Any) -> Case:
        """Max-min in a drawn room. Without other keys, it is unicast from at least four antennas."""
        keys = {
            "M": 4 if baseline == "conventional" else self.one_of(2, 4),
            "N": self.one_of(2, 2, 4),
            "G": K,
            "Dx": self.one_of(10, 30, 30, 60),
            "Dy": self.one_of(5, 5, 20, 40),
            "Pt_dbm": self.one_of(*range(-20, 61, 10)),
        } | keys
        if keys.get("link") != "uplink" and self.one_of(False, False, True):
            receivers = K + keys.get("eavesdroppers", 0)
            keys["noise_dbm"] = tuple(self.rng.integers(-100, -79, receivers).tolist())
        return Case(System(K=K, **keys), baseline, self.seed, np.ones(keys["G"]), np.ones(keys["G"]))

    def digital(self, K: int, **keys: Any) -> Case:
        """The same for a digital array. Half are ``conventional``, whose channel is badly conditioned."""
        return self.array(self.one_of("conventional", "conventional", "massive", "distributed"), K, **keys)

    def objective(self, case: Case, *objectives: str) -> Case:
        """The case with one of these objectives, and with drawn rates and weights."""
        objective, G = self.one_of(*objectives), case.system.G
        if objective == "power":
            return case.but(objective=objective, rates=self.rng.choice(RATES, G))
        if objective != "sum_rate":
            return case.but(objective=objective)
        weights = self.one_of(np.ones(G), self._with_zeros((0.2, 1, 1, 3), G))
        floors = np.zeros(G)
        if self.one_of(False, True, True):
            direction = self.one_of(np.ones(G), *[self._with_zeros(RATES, G)] * 3)
            most = self.oracle(case.but(rates=direction)).value * direction
            floors = np.floor(self.one_of(*TIGHTNESS) * most * 1e6) / 1e6
        return case.but(objective=objective, rates=floors, weights=weights)

    def targets(self, case: Case, power_for: Callable[[Case, np.ndarray], float]) -> Case:
        """The case with targets that need much of Pt, or about as much power as the users' rates need."""
        lit = case.with_keys(targets=self.one_of(1, 2), illumination_dbm=-70)
        needed = power_for(lit.but(objective="power"), np.zeros(case.system.G))
        if case.objective == "power":
            spent = watts(self.oracle(case).value) * self.one_of(0.1, 0.5, 1, 10)
        else:
            spent = case.budget * self.one_of(*TIGHTNESS)
        level = np.nan_to_num(-70 + dbm(spent) - dbm(needed), nan=-70).clip(-200, 100)
        return lit.with_keys(illumination_dbm=round(float(level), 4))

    def _with_zeros(self, values: tuple[float, ...], size: int) -> np.ndarray:
        """A list of these values, in which some entries, but not all, may be zero."""
        kept = self.rng.random(size) < 0.6
        kept[self.rng.integers(size)] = True
        return self.rng.choice(values, size) * kept
