"""Monte Carlo draws of the true channel. A design is chosen on draws of its own, and is scored on others.

A draw may move the users and the antennas by Gaussian errors, sample the channel model again (statistical
CSI), and add an estimation error: a link with the estimate t is then √(1−ε)·t + √ε·|t|·g, for a standard
complex Gaussian g. There are S draws, and K + E + T receivers, of which only the K users move.

The unit draws do not depend on the sizes of the errors or on the scheme, so sweeps are smooth and comparisons
are paired.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pinchcast.model import propagation
from pinchcast.model.channel import Pinched, Transmitter, lateral_squared, true_terms
from pinchcast.model.draws import Stream, complex_normal
from pinchcast.model.links import Sites
from pinchcast.model.system import System
from pinchcast.model.users import Errors, Layouts

_ELEMENTS_AT_ONCE = 2**15
_LEAST_EXPONENT = -12.0  # keeps the coherence above 0, because exactly 0 would mean a blocked link


@dataclass(frozen=True, eq=False)
class Draws:
    """Some draws for one layout: those that do the ``scoring``, or else a design's own."""

    system: System
    layout: Layouts
    numbers: range
    scoring: bool = False
    # The values of g (S, links) that are sampled already, by the number of links to all receivers.
    _gaussians: dict[int, np.ndarray] = dataclasses.field(default_factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.numbers)

    @functools.cached_property
    def users(self) -> np.ndarray:
        """The receivers' true positions (1, S, K + E + T, 2). Without user error, S is 1."""
        users, K = self.layout.receivers.users[:, None], self.layout.users.shape[1]
        if error := self.layout.errors.user:
            users, moves = users.repeat(len(self), axis=1), self._unit(Stream.USER_ERROR, K)
            users[:, :, :K, :2] += error * np.stack([moves.real, moves.imag], axis=-1)
        return users

    @functools.cached_property
    def shifts(self) -> np.ndarray | None:
        """The antennas' errors (1, S, M, N) in metres; None without placement error."""
        M, N, error = self.system.M, self.system.N, self.layout.errors.position
        return error * self._unit(Stream.POSITION_ERROR, M * N).real.reshape(1, -1, M, N) if error else None

    def channel(self, transmitter: Transmitter) -> np.ndarray:
        """The true channel (S, K + E + T, inputs) of one placement, or of a fixed array."""
        terms = transmitter.terms(self.system, self._receivers, self.users, self.shifts)[0]
        channel = self._with_estimation_error(terms).sum(axis=-1)
        return np.broadcast_to(channel, (len(self), *channel.shape[1:]))

    def channels(self, transmitter: Transmitter) -> Iterator[np.ndarray]:
        """The same, a few draws at a time."""
        system = self.system
        terms = system.M * system.N * self.layout.users.shape[1] * system.subcarrier_count
        at_once = max(1, _ELEMENTS_AT_ONCE // terms)
        for start in range(0, len(self), at_once):
            some = dataclasses.replace(self, numbers=self.numbers[start : start + at_once])
            yield some.channel(transmitter)

    def terms(self, positions: np.ndarray) -> np.ndarray:
        """What each antenna (M, N) adds with an equal fraction of the power; shape (S, K + E + T, M, N)."""
        equal = dataclasses.replace(self.system, radiation="equal")
        terms = Pinched(positions[None]).terms(equal, self._receivers, self.users, self.shifts)[0]
        return np.broadcast_to(self._with_estimation_error(terms), (len(self), *terms.shape[1:]))

    def table(self, points: np.ndarray) -> Callable[[int, int, np.ndarray], np.ndarray]:
        """A function of m, n and some indices: ``terms`` (S, K + E + T, P) for antenna n on those points.

        ``points`` (M, all P) are positions on the waveguides. For speed, a placement error here only turns
        the phase, to first order.
        """
        system, x = self.system, points[None, None]
        terms = true_terms(system, self._receivers, self.users, x)[0]
        along = x - self.users[0, :1, :, :1, None]
        distance = propagation.distance(along, lateral_squared(system, self.users[0, :1])[..., None])
        turning = propagation.path_derivative(along, distance, system.n_eff, system.directions(points.T).T)

        def of_antenna(m: int, n: int, which: np.ndarray) -> np.ndarray:
            found = terms[:, :, m, which]
            if self.shifts is not None:
                cycles = turning[:, :, m, which] * self.shifts[0, :, m, n, None, None] / system.wavelength
                found = found * np.exp(-2j * np.pi * cycles)
            found = self._with_estimation_error(found, (m, n))
            return np.broadcast_to(found, (len(self), *found.shape[1:]))

        return of_antenna

    def _own(self, stream: Stream) -> Stream:
        """The stream that these draws use for that purpose."""
        return stream if self.scoring else Stream[f"DESIGN_{stream.name}"]

    def _unit(self, stream: Stream, width: int) -> np.ndarray:
        """Numbers (S, width) whose real and imaginary parts are standard normal."""
        own = self._own(stream)
        return complex_normal(self.layout.seed, own, self.numbers.start, len(self), width, self.layout.first)

    @functools.cached_property
    def _receivers(self) -> Layouts:
        """All receivers, on a channel that is sampled again for each draw if its own draw is unknown."""
        if not self.layout.errors.statistical:
            return self.layout.receivers
        stream = self._own(Stream.CHANNEL_DRAW)
        return dataclasses.replace(self.layout.receivers, redraws=[(stream, each) for each in self.numbers])

    def _with_estimation_error(self, terms: np.ndarray, antenna: tuple[int, int] | None = None) -> np.ndarray:
        """Terms (S, K + E + T, inputs, N), or (S, K + E + T, P) for the positions of one ``antenna``."""
        if not (error := self.layout.errors.channel):
            return terms
        shape = terms.shape[2:] if antenna is None else (self.system.M, self.system.N)
        links = self.layout.receivers.users.shape[1] * math.prod(shape)
        if links not in self._gaussians:
            self._gaussians[links] = self._unit(Stream.CHANNEL_ERROR, links) / math.sqrt(2)
        g = self._gaussians[links].reshape(len(self), -1, *shape)
        g = math.sqrt(error) * (g if antenna is None else g[:, :, *antenna, None])
        return math.sqrt(1 - error) * terms + np.abs(terms) * g


def coherence(
    system: System, errors: Errors, users: np.ndarray, antennas: Sites, anchors: np.ndarray
) -> np.ndarray:
    """The factor by which the errors shrink each term's mean: E[exp(j·phase error)], to first order.

        exp(−½κ²·(σₚ²(±n_eff + uₓ)² + σᵤ²|u − r|²))

    σₚ and σᵤ are the standard deviations of the antennas and the users. u is the unit vector from a user to
    an antenna, projected on the floor. A phase error that all of a user's terms share does not change its
    SNR, so phases are measured against a reference point, the user's anchor, whose direction is r.

    The sign is the direction of the guided wave. users: (K, 2); anchors: (K, 2), which lie at the usual
    height of the waveguides. Returns (K, P) for P antennas on the waveguides.
    """
    x, y, z = antennas.points.T
    along, across = x - users[:, :1], y - users[:, 1:2]
    distance = propagation.distance(along, propagation.lateral(users, y, z))
    direction = system.directions(x[:, None])[np.arange(len(x)), antennas.waveguide]
    variance = (errors.position * propagation.path_derivative(along, distance, system.n_eff, direction)) ** 2
    if errors.user:
        x, y = (anchors - users[:, :2]).T[..., None]
        lateral = propagation.lateral(users, anchors[..., 1:], np.median(system.waveguide_h))
        to_anchor = propagation.distance(x, lateral)
        turn = (along / distance - x / to_anchor) ** 2 + (across / distance - y / to_anchor) ** 2
        variance += errors.user**2 * turn
    return np.exp(np.maximum(-2 * (np.pi / system.wavelength) ** 2 * variance, _LEAST_EXPONENT))
