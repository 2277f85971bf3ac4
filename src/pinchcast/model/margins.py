"""How much error a design takes before it loses a given rate, with w held."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pinchcast.model import draws
from pinchcast.model.coverage import Room

LOSS = 1.0  # bit/s/Hz
LIMIT = 1.0  # m; nothing beyond it is tried
_DIRECTIONS, _DRAWS = 16, 200


@dataclass(frozen=True)
class Margins:
    """In metres; LIMIT if that much is not lost by then, as with a lower rate it never is."""

    user: float  # how far any one user may move, in its worst direction
    position: float  # the deviation of the antennas' Gaussian error at which the mean rate has lost as much


def margins(room: Room) -> Margins:
    """The errors that cost the multicast rate LOSS."""
    system, users = room.system, room.layout.users
    floor = room.rates(room.channel(users)).min() - LOSS
    angles = 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    steps = np.column_stack([np.cos(angles), np.sin(angles)])[:, None]
    unit = draws.complex_normal(
        room.layout.seed, draws.Stream.POSITION_ERROR, 0, _DRAWS, room.positions.size, lane=room.layout.first
    ).real.reshape(_DRAWS, *room.positions.shape)
    least = system.wavelength / 500
    return Margins(
        user=_first_below(lambda far: room.rates(room.channel(users + far * steps)).min() - floor, least),
        position=_first_below(
            lambda far: room.rates(room.channel(users, far * unit)).min(axis=1).mean() - floor, least
        ),
    )


def _first_below(excess: Callable[[float], float], start: float) -> float:
    """Where a function first turns negative. It may rise again, so small steps come before the bisection."""
    low, high = 0.0, start
    while excess(high) >= 0:
        if high >= LIMIT:
            return LIMIT
        low, high = high, min(1.3 * high, LIMIT)
    for _ in range(6):
        middle = (low + high) / 2
        low, high = (middle, high) if excess(middle) >= 0 else (low, middle)
    return low
