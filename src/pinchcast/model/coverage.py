"""The rate that a receiver would get anywhere on the floor."""

from dataclasses import dataclass, replace

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.access.scheme import Reception
from pinchcast.model.designs import Variables
from pinchcast.model.system import System
from pinchcast.model.users import Layouts

_POINTS_AT_ONCE = 1024


def why_no_map(system: System) -> str:
    """Why a point of the floor has no rate of its own; empty if it has one."""
    if system.link == "uplink":
        return "in the uplink, a sender at another position changes every receive filter"
    if system.superposed:
        return "under NOMA, a receiver at another position changes the decoding order and the power fractions"
    if system.has_access_rule and system.access != "oma":
        return f"under access={system.access}, a receiver's rate may depend on where the others stand"
    return ""


@dataclass(frozen=True)
class Room:
    """One layout with its channel, and a design for it, where ``why_no_map`` finds no reason against it."""

    system: System
    layout: Layouts
    design: Variables

    def rates(self, channel: np.ndarray, user: int | slice = slice(None)) -> np.ndarray:
        """Each user's rate on channels (..., K, M); shape (..., K).

        If ``user`` is one user's number, every row is a receiver with that user's noise and group.
        """
        noise, groups = (np.atleast_1d(each[0, user]) for each in (self.layout.noise, self.layout.labels))
        access = access_of(self.system)
        snr = access.snr(channel, self.design, noise)
        reception = Reception(snr, np.broadcast_to(groups, snr.shape[-2]), self.system)
        return self.system.across_band(access.rates(reception), -2)

    def channel(self, users: np.ndarray, shifts: np.ndarray | None = None) -> np.ndarray:
        """H (S, K, M) for users (S, K, 2), and antennas that are off by shifts (S, M, N)."""
        moved = None if shifts is None else shifts[None]
        return self.design[None].pinched.channel(self.system, self.layout, users[None], moved)[0]


def rate_at(room: Room, user: int, points: np.ndarray) -> np.ndarray:
    """Rates at the places (..., 2), with that user's height, noise and group; shape (...).

    Where the channel samples for each user, every point gets a sample of its own.
    """
    flat = _as_user(room, user, points.reshape(1, -1, 2))
    at_once = max(1, _POINTS_AT_ONCE // room.system.subcarrier_count)
    pieces = np.array_split(flat, -(-flat.shape[1] // at_once), axis=1)
    rates = [room.rates(room.channel(piece), user)[0] for piece in pieces]
    return np.concatenate(rates).reshape(points.shape[:-1])


def rate_around(room: Room, user: int, offsets: np.ndarray) -> np.ndarray:
    """The rate of one user if it moved by offsets (..., 2) in metres; shape (...).

    Unlike in ``rate_at``, the user keeps its own random channel. Each offset calls the channel function once.
    """
    places = room.layout.users[0, user, :2] + offsets
    if room.layout.factor is None:
        return rate_at(room, user, places)
    alone = replace(room, layout=room.layout.only(np.array([[user]])))
    channel = alone.channel(_as_user(room, user, places.reshape(-1, 1, 2)))
    return alone.rates(channel).reshape(offsets.shape[:-1])


def _as_user(room: Room, user: int, places: np.ndarray) -> np.ndarray:
    """Places (..., 2) with the user's height, if it has one."""
    height = room.layout.users[0, user, 2:]
    return np.concatenate([places, np.broadcast_to(height, (*places.shape[:-1], len(height)))], axis=-1)


def median_rate_map(room: Room, user: int, edges: tuple[np.ndarray, np.ndarray], samples: int) -> np.ndarray:
    """The median rate over random points in each cell between the x and y ``edges``; shape (ny, nx).

    The field changes within centimetres. One sample per cell, or a regular lattice of them, would show
    patterns that are not there; random points turn that aliasing into a little noise.
    """
    x, y = edges
    unit = np.random.default_rng(0).random((len(y) - 1, len(x) - 1, samples, 2))
    unit[..., 0] = x[:-1, None] + unit[..., 0] * np.diff(x)[:, None]
    unit[..., 1] = y[:-1, None, None] + unit[..., 1] * np.diff(y)[:, None, None]
    return np.median(rate_at(room, user, unit), axis=-1)
