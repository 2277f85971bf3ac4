"""The power fractions of switched or adjustable antennas. Antenna n has the amplitude √(its fraction)."""

import numpy as np

from pinchcast.model.domains import ROUNDING
from pinchcast.model.system import System
from pinchcast.model.variables.variable import Variable

_OFF = 1e-20  # a smaller fraction counts as 0


class Shares(Variable):
    """The fraction of its waveguide's power that each antenna radiates; 0 if it is off."""

    name, csv_stem, axes, per_antenna = "shares", "share", "M, N", True
    requires = "radiation=switched or adjustable"

    def applies(self, system: System) -> bool:
        return system.chooses_shares

    def value_fault(self, system: System, values: np.ndarray, limited: bool) -> str | None:
        if not ((values >= 0).all() and (values.sum(axis=-1) <= 1 + ROUNDING).all()):
            return "the shares must be at least 0, and add up to at most 1 on each waveguide"
        on = np.count_nonzero(values, axis=-1, keepdims=True)
        are_equal = on.all() and (abs(values * on - 1) <= ROUNDING)[values > 0].all()
        if system.radiation == "switched" and not are_equal:
            return (
                "radiation=switched needs an antenna on for each waveguide, and equal shares with the sum 1"
            )
        return None

    def default(self, system: System, positions: np.ndarray, channel: np.ndarray) -> np.ndarray | None:
        """All antennas are on, with equal fractions. A design for given antennas has none."""
        return np.full(positions.shape, 1 / system.N) if positions.shape[-1] else None

    def outcome_fields(self, system: System, values: np.ndarray, w: np.ndarray) -> dict[str, np.ndarray]:
        is_fed = w != 0 if system.combining == "select" else True
        return {"antennas": (np.count_nonzero(values, axis=-1) * is_fed).sum(axis=-1)}

    def bounds(self, system: System, values: np.ndarray, limited: bool) -> np.ndarray:
        """A step changes the amplitudes, which cannot fall below 0. Switched antennas are discrete."""
        amplitudes = np.sqrt(values).ravel() if system.radiation == "adjustable" else np.zeros(0)
        return np.column_stack([-amplitudes, np.full(len(amplitudes), np.inf)])

    def step(self, system: System, values: np.ndarray, steps: np.ndarray, limited: bool) -> np.ndarray:
        powers = (np.sqrt(values) + steps.reshape(-1, *values.shape)).clip(0) ** 2
        return np.where(powers > _OFF, powers, 0) / np.maximum(powers.sum(axis=-1, keepdims=True), _OFF)
