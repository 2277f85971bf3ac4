"""Errors in the positions of users and antennas: random draws, and their mean effect on the channel."""

from collections.abc import Iterator

import numpy as np

from pinchcast.model import propagation
from pinchcast.model.channel import Transmitter
from pinchcast.model.draws import Stream, complex_normal
from pinchcast.model.links import Sites
from pinchcast.model.system import System
from pinchcast.model.users import Errors, Layouts

_ELEMENTS_AT_ONCE = 2**15
_LEAST_EXPONENT = -12.0  # keeps the coherence above 0, because exactly 0 would mean a blocked link


def sample_errors(
    system: System, layout: Layouts, start: int, count: int, *, scoring: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """One layout's true users (1, S, K, 2) and antenna shifts (1, S, M, N), from draw ``start`` on.

    Without user error there is one set of users, and without placement error there are no shifts. The unit
    draws do not depend on the deviations or the scheme, so sweeps are smooth and comparisons paired. Designs
    get other draws than ``scoring`` does.
    """
    errors, users, shifts = layout.errors, layout.users[:, None], None

    def unit(stream: Stream, width: int) -> np.ndarray:
        return complex_normal(layout.seed, stream, start, count, width, lane=layout.first)

    if errors.user > 0:
        moves = unit(Stream.USER_ERROR if scoring else Stream.DESIGN_USER_ERROR, users.shape[2])
        users = users.repeat(count, axis=1)
        users[..., :2] += errors.user * np.stack([moves.real, moves.imag], axis=-1)
    if errors.position > 0:
        moves = unit(Stream.POSITION_ERROR if scoring else Stream.DESIGN_POSITION_ERROR, system.M * system.N)
        shifts = errors.position * moves.real.reshape(1, count, system.M, system.N)
    return users, shifts


def sampled_channels(
    system: System, layout: Layouts, transmitter: Transmitter, draws: range, *, scoring: bool
) -> Iterator[np.ndarray]:
    """One layout's true channels (S, K + E + T, inputs), a few draws at a time. E and T do not move."""
    terms = system.M * system.N * layout.users.shape[1] * system.subcarrier_count
    at_once = max(1, _ELEMENTS_AT_ONCE // terms)
    for start in draws[::at_once]:
        count = min(at_once, draws.stop - start)
        users, shifts = sample_errors(system, layout, start, count, scoring=scoring)
        others = layout.receivers.users[:, None, users.shape[2] :]
        users = np.concatenate([users, others.repeat(users.shape[1], axis=1)], axis=2)
        (channel,) = transmitter.channel(system, layout.receivers, users, shifts)
        yield np.broadcast_to(channel, (count, *channel.shape[1:]))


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
