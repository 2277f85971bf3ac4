"""Power control in the uplink: each user sends at its own power, up to Pt."""

import numpy as np

from pinchcast.model.domains import ROUNDING
from pinchcast.model.system import System
from pinchcast.model.variables.variable import Variable

LOG_RANGE = 40.0  # how far a gradient method may move the logarithm of a power or an amplitude
LOWEST_START = 0.01  # of the powers in a random start, relative to the highest
_AT_THE_LIMIT = 1e-13  # a power this close to Pt is Pt
_QUIETEST = 1e-15  # of the highest power; it stands for a power of 0, which has no logarithm


class UserPowers(Variable):
    """Each user's transmit power in watts."""

    name, csv_stem, axes = "user_powers", "user_power", "K"
    requires = "link=uplink and power_control=true"

    def applies(self, system: System) -> bool:
        return system.power_control

    def value_fault(self, system: System, values: np.ndarray, limited: bool) -> str | None:
        highest = system.power * (1 + ROUNDING) if limited else np.finfo(float).max
        if not ((values >= 0) & (values <= highest)).all():
            return f"the user_powers must be in watts, from 0 to Pt = {system.power:g} W"
        return None

    def default(self, system: System, positions: np.ndarray, channel: np.ndarray) -> np.ndarray:
        """Every user sends at Pt."""
        return np.full(channel.shape[:-1], system.power)

    def outcome_fields(self, system: System, values: np.ndarray, w: np.ndarray) -> dict[str, np.ndarray]:
        return {self.name: values}

    def bounds(self, system: System, values: np.ndarray, limited: bool) -> np.ndarray:
        """A step changes the logarithms of the powers."""
        headroom = np.log(system.power / _positive(values)).clip(0) if limited else LOG_RANGE
        return np.column_stack(np.broadcast_arrays(np.full(len(values), -LOG_RANGE), headroom))

    def step(self, system: System, values: np.ndarray, steps: np.ndarray, limited: bool) -> np.ndarray:
        """Only rounding is cut off at Pt. Otherwise a finite difference would see no gradient there."""
        powers = _positive(values) * np.exp(steps)
        return np.where(np.abs(powers / system.power - 1) < _AT_THE_LIMIT, system.power, powers)

    def random(self, system: System, rng: np.random.Generator) -> np.ndarray:
        return system.power * LOWEST_START ** rng.random(system.K)


def _positive(powers: np.ndarray) -> np.ndarray:
    return np.maximum(powers, _QUIETEST * powers.max())
