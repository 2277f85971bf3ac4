"""The input of a channel function, and the checks on its result."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.errors import PinchcastError
from pinchcast.model import draws, propagation
from pinchcast.model.answers import checked_array
from pinchcast.model.system import System

NO_WAVEGUIDE = -1  # stands for the waveguide of a fixed antenna
_LINKS_AT_ONCE = 2**18


class Sites(NamedTuple):
    """Where P antennas are."""

    points: np.ndarray  # (..., P, 3) in metres
    waveguide: np.ndarray  # (P,) the number of each one's waveguide

    def part(self, which: slice) -> "Sites":
        """Some of the antennas."""
        return Sites(self.points[which], self.waveguide[which])


class Factor(Protocol):
    """A channel, for the layout with this number."""

    def __call__(self, number: int, users: np.ndarray, antennas: Sites, /, *redraw: int) -> np.ndarray:
        """The factors (K, P) that multiply the free-space terms. A ``redraw`` samples the model again."""


@dataclass(frozen=True)
class Links:
    """What your own channel function is given: the links from P antennas to the K users of one layout.

    The function returns (K, P) real or complex factors, which multiply the free-space terms.

    Attributes:
        users: (K, 3) x, y and height of each user in metres. Any eavesdroppers and targets follow the
            users, and count in K.
        antennas: (P, 3) x, y and height of each antenna in metres. They differ from call to call.
        distance: (K, P) the length of each link in metres.
        system: The ``System``.
        rng: It restarts at each call for a layout, so that the same draws give the same room.
        waveguide: (P,) the waveguide that each antenna is on, from 0; −1 for an antenna of a fixed array.
        guided: (P,) each antenna's distance from its feed in metres; 0 for an antenna of a fixed array.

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
    waveguide: np.ndarray = dataclasses.field(default_factory=lambda: np.array(NO_WAVEGUIDE))
    guided: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(()))


@dataclass(frozen=True)
class Channel:
    """A channel function as a ``Factor``."""

    name: str
    function: Callable[[Links], ArrayLike]
    system: System
    seed: int

    def __call__(self, number: int, users: np.ndarray, antennas: Sites, *redraw: int) -> np.ndarray:
        at_once = max(1, _LINKS_AT_ONCE // len(users))
        starts = range(0, len(antennas.points), at_once)
        parts = (antennas.part(slice(start, start + at_once)) for start in starts)
        pieces = [self._ask(number, users, part, redraw) for part in parts]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)

    def _ask(self, number: int, users: np.ndarray, antennas: Sites, redraw: tuple[int, ...]) -> np.ndarray:
        (x, y, z), waveguide = np.ascontiguousarray(antennas.points.T), antennas.waveguide
        guided = propagation.guided_length(x, self.system.feeds[waveguide])
        links = Links(
            users=in_space(users),
            antennas=antennas.points.copy(),
            distance=propagation.distance(x - users[:, :1], propagation.lateral(users, y, z)),
            system=_with_users(self.system, len(users)),
            rng=channel_rng(self.seed, number, *redraw),
            waveguide=waveguide.copy(),
            guided=np.where(waveguide == NO_WAVEGUIDE, 0.0, guided),
        )
        who, advice = f"channel={self.name}", "It must return (K, P): a factor for each user and antenna."
        factor = checked_array(who, self.function(links), links.distance.shape, advice, complex)
        if not np.isfinite(factor).all():
            raise PinchcastError(f"{who} returned NaN or infinity in layout {number}: return finite factors.")
        return factor


def in_space(receivers: np.ndarray) -> np.ndarray:
    """A copy (..., 3) of positions (..., 2 or 3). Those without a height are on the ground."""
    points = np.zeros((*receivers.shape[:-1], 3))
    points[..., : receivers.shape[-1]] = receivers
    return points


def channel_rng(seed: int, number: int, *redraw: int) -> np.random.Generator:
    """The source of a layout's random channel, at its start."""
    return np.random.default_rng([seed, draws.Stream.CHANNEL, number, *redraw])


@dataclass(frozen=True)
class Overheard:
    """A ``Factor`` for the users alone. Each call includes the others, so that it samples the same room."""

    of_everyone: Factor
    others: Mapping[int, np.ndarray]  # (E + T, 2) by the layout's number

    def __call__(self, number: int, users: np.ndarray, antennas: Sites, *redraw: int) -> np.ndarray:
        everyone = np.concatenate([users, self.others[number]])
        return self.of_everyone(number, everyone, antennas, *redraw)[: len(users)]


@dataclass(frozen=True)
class Unseen:
    """A ``Factor`` under statistical CSI: line of sight stands for the layout's own draw."""

    _model: Factor

    def __call__(self, number: int, users: np.ndarray, antennas: Sites, *redraw: int) -> np.ndarray:
        if redraw:
            return self._model(number, users, antennas, *redraw)
        return np.ones((len(users), len(antennas.points)))


@functools.lru_cache(maxsize=16)
def _with_users(system: System, count: int) -> System:
    """The system with K = count. Eavesdroppers, targets and the floor map add receivers to the users."""
    if count == system.K:
        return system
    noise_dbm = float(np.mean(system.noise_dbm))
    return dataclasses.replace(system.with_plain_waveguides, K=count, G=1, noise_dbm=noise_dbm)
