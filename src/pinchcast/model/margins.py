"""How much error a design takes before it loses a given rate, with the beamformer fixed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pinchcast.model import draws
from pinchcast.model.coverage import Room

LOSS = 1.0  # bit/s/Hz; the loss of rate that defines a margin
LIMIT = 1.0  # m; nothing beyond it is tried
_DIRECTIONS = 16  # in which each user is moved
_DRAWS = 200  # of the antennas' errors
_STEP_GROWTH = 1.3  # each error that is tried is this many times the last
_BISECTIONS = 6


@dataclass(frozen=True)
class Margins:
    """The errors in metres at which the rate has fallen by LOSS. They are at most LIMIT."""

    user: float  # how far any one user may move, in its worst direction
    position: float  # the deviation of the antennas' Gaussian error at which the mean rate has lost as much


def margins(room: Room) -> Margins:
    """Find the smallest errors of the users and of the antennas that lower the multicast rate by LOSS."""
    system, users = room.system, room.layout.users
    floor = room.rates(room.channel(users)).min() - LOSS
    angles = 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    steps = np.column_stack([np.cos(angles), np.sin(angles)])[:, None]
    unit = draws.complex_normal(
        room.layout.seed, draws.Stream.POSITION_ERROR, 0, _DRAWS, room.positions.size, lane=room.layout.first
    ).real.reshape(_DRAWS, *room.positions.shape)
    smallest_error = system.wavelength / 500
    return Margins(
        user=_first_below(
            lambda error: room.rates(room.channel(users + error * steps)).min() - floor, smallest_error
        ),
        position=_first_below(
            lambda error: room.rates(room.channel(users, error * unit)).min(axis=1).mean() - floor,
            smallest_error,
        ),
    )


def _first_below(excess: Callable[[float], float], start: float) -> float:
    """Find where a function first turns negative.

    It may turn positive again later, so small steps bracket the first crossing before bisection refines it.
    """
    low, high = 0.0, start
    while excess(high) >= 0:
        if high >= LIMIT:
            return LIMIT
        low, high = high, min(_STEP_GROWTH * high, LIMIT)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if excess(middle) >= 0 else (low, middle)
    return low
