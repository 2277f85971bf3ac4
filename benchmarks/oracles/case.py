"""One problem for a fixed array: its channels, its objective, and the value that pinchcast finds."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import pinchcast
from benchmarks.drawn import known
from benchmarks.drawn.settings import stay
from pinchcast import System


def dbm(watts: float) -> float:
    """A power in dBm."""
    return float(10 * np.log10(watts) + 30)


def watts(dbm: Any) -> Any:
    """A power in watts."""
    return 10 ** (np.asarray(dbm) / 10 - 3)


@dataclass(frozen=True)
class Answer:
    """What an oracle knows, in bit/s/Hz or in dBm."""

    value: float  # that of a feasible design; not finite if the oracle has none
    bound: float = np.nan  # no design is better than this; NaN if no reliable bound is known


@dataclass(frozen=True)
class Case:
    """A baseline and an objective, on the first layout of a seed.

    ``rates`` has one entry for each group: the required rate for ``power``, and the minimum rate for
    ``sum_rate``. For ``min_rate``, the oracles find the largest multiple of ``rates`` that is feasible.
    pinchcast is only asked with ones there; other lists serve to draw tight minimum rates.
    """

    system: System
    baseline: str
    seed: int
    rates: np.ndarray
    weights: np.ndarray
    objective: str = "min_rate"

    def but(self, **changes: Any) -> "Case":
        """The same case with other values for some fields."""
        return dataclasses.replace(self, **changes)

    def with_keys(self, **keys: Any) -> "Case":
        """The same case with other values for some keys of the system."""
        return self.but(system=dataclasses.replace(self.system, **keys))

    @property
    def budget(self) -> float:
        """Pt in watts."""
        return float(watts(self.system.Pt_dbm))

    @property
    def groups(self) -> np.ndarray:
        """Each user's group."""
        return np.arange(self.system.K) % self.system.G

    @cached_property
    def channel(self) -> np.ndarray:
        """A row for each user and then each eavesdropper, over the noise's amplitude."""
        places = np.vstack([self._layout.users[0], *self._others("eavesdroppers")])
        return known.array_channel(self.system, self.baseline, places)

    @cached_property
    def targets(self) -> np.ndarray:
        """A row for each target, scaled so that the target must receive a power of 1."""
        if self.system.illumination_dbm is None:
            return self.channel[:0]
        scaled = dataclasses.replace(self.system, noise_dbm=self.system.illumination_dbm)
        return known.array_channel(scaled, self.baseline, np.vstack(self._others("targets")))

    def power_at(self, snr_db: float) -> float:
        """The power in watts that gives the strongest user this SNR, if it is served alone."""
        return 10 ** (snr_db / 10) / (np.abs(self.channel) ** 2).sum(axis=1).max()

    def score(self, rates: np.ndarray) -> np.ndarray:
        """The least rate or the sum rate of the groups' rates (..., G); −∞ below a minimum rate."""
        if self.objective == "sum_rate":
            return np.where((rates >= self.rates).all(axis=-1), rates @ self.weights, -np.inf)
        served = self.rates > 0
        return (rates[..., served] / self.rates[served]).min(axis=-1)

    def by_least_power(self, power: Callable[[np.ndarray], float], precision: float = 1e-9) -> float:
        """The value of ``power``, ``min_rate`` or ``secrecy``, from the watts that the groups' rates need."""
        if self.objective == "power":
            return dbm(power(self.rates))
        low, high = 0.0, np.log2(1 + self.budget / self.power_at(0)) / self.rates.max()
        while high - low > precision:
            middle = (low + high) / 2
            low, high = (middle, high) if power(middle * self.rates) <= self.budget else (low, middle)
        return low

    def solved(self) -> float:
        """The value of pinchcast's design, or NaN if it finds none."""
        options = {"objective": self.objective, "objective_options": self._options}
        return float(self._simulate(self.baseline, **options).baselines[self.baseline].value[0])

    def __str__(self) -> str:
        usual = dataclasses.asdict(System())
        keys = {key: value for key, value in dataclasses.asdict(self.system).items() if value != usual[key]}
        keys |= {"objective": self.objective}
        keys |= {f"objective.{name}": value for name, value in self._options.items()}
        words = [
            f"'{key}=[{','.join(map(str, value))}]'" if np.ndim(value) else f"{key}={value}"
            for key, value in keys.items()
        ]
        return f"python run.py algo=ao baseline={self.baseline} realizations=1 seed={self.seed} " + " ".join(
            words
        )

    @property
    def _options(self) -> dict[str, list[float]]:
        if self.objective == "sum_rate":
            return {"floor": self.rates.tolist(), "weights": self.weights.tolist()}
        return {"rate": self.rates.tolist()} if self.objective == "power" else {}

    @cached_property
    def _layout(self) -> Any:
        return self._simulate("none")

    def _others(self, name: str) -> list[np.ndarray]:
        return list(getattr(self._layout, name)[0]) if getattr(self.system, name) else []

    def _simulate(self, baseline: str, **options: Any) -> Any:
        return pinchcast.simulate(
            self.system, stay, baseline=baseline, realizations=1, seed=self.seed, n_jobs=1, **options
        )
