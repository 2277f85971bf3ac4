"""The input of a channel function, and the checks on its result."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.errors import PinchcastError
from pinchcast.model import draws, propagation
from pinchcast.model.answers import checked_array
from pinchcast.model.system import System

# A function of a layout's number, its users (K, 2) and some antennas (P, 3). It returns the factors (K, P)
# that multiply the free-space terms.
Factor = Callable[[int, np.ndarray, np.ndarray], np.ndarray]
_LINKS_AT_ONCE = 2**18


@dataclass(frozen=True)
class Links:
    """What your own channel function is given: the links from P antennas to the K users of one layout.

    The function returns (K, P) real or complex factors, which multiply the free-space terms.

    Attributes:
        users: (K, 3) x, y and height of each user in metres. The height is 0. Any eavesdroppers
            and targets follow the users, and count in K.
        antennas: (P, 3) x, y and height of each antenna in metres. They differ from call to call.
        distance: (K, P) the length of each link in metres.
        system: The ``System``.
        rng: It restarts at each call for a layout, so that the same draws give the same room.

    Example:
        >>> import numpy, pinchcast
        >>> def haze(links):
        ...     return numpy.exp(-0.05 * links.distance)
        >>> system, users = pinchcast.System(M=1, N=2), [(4.0, 1.0)]
        >>> hazy = pinchcast.solve(system, users, "ao", channel=haze)
        >>> hazy.rate < pinchcast.solve(system, users, "ao").rate
        True
    """

    users: np.ndarray
    antennas: np.ndarray
    distance: np.ndarray
    system: System
    rng: np.random.Generator


@dataclass(frozen=True)
class Channel:
    """A channel function as a ``Factor``."""

    name: str
    function: Callable[[Links], ArrayLike]
    system: System
    seed: int

    def __call__(self, number: int, users: np.ndarray, antennas: np.ndarray) -> np.ndarray:
        at_once = max(1, _LINKS_AT_ONCE // len(users))
        starts = range(0, len(antennas), at_once)
        pieces = [self._ask(number, users, antennas[start : start + at_once]) for start in starts]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)

    def _ask(self, number: int, users: np.ndarray, antennas: np.ndarray) -> np.ndarray:
        x, y, z = np.ascontiguousarray(antennas.T)
        links = Links(
            users=np.column_stack([users, np.zeros(len(users))]),
            antennas=antennas.copy(),
            distance=propagation.distance(x - users[:, :1], (y - users[:, 1:]) ** 2 + z * z),
            system=_with_users(self.system, len(users)),
            rng=channel_rng(self.seed, number),
        )
        who, advice = f"channel={self.name}", "It must return (K, P): a factor for each user and antenna."
        factor = checked_array(who, self.function(links), links.distance.shape, advice, complex)
        if not np.isfinite(factor).all():
            raise PinchcastError(f"{who} returned NaN or infinity in layout {number}.")
        return factor


def channel_rng(seed: int, number: int) -> np.random.Generator:
    """The source of a layout's random channel, at its start."""
    return np.random.default_rng([seed, draws.Stream.CHANNEL, number])


@dataclass(frozen=True)
class Overheard:
    """A ``Factor`` for the users alone. Each call includes the others, so that it samples the same room."""

    of_everyone: Factor
    others: Mapping[int, np.ndarray]  # (E + T, 2) by the layout's number

    def __call__(self, number: int, users: np.ndarray, antennas: np.ndarray) -> np.ndarray:
        return self.of_everyone(number, np.concatenate([users, self.others[number]]), antennas)[: len(users)]


@functools.lru_cache(maxsize=16)
def _with_users(system: System, count: int) -> System:
    """The system with K = count. Eavesdroppers, targets and the floor map add receivers to the users."""
    if count == system.K:
        return system
    noise_dbm = float(np.mean(system.noise_dbm))
    return dataclasses.replace(system.with_plain_waveguides, K=count, G=1, noise_dbm=noise_dbm)
