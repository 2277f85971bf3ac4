"""Position tolerances: the smallest errors at which a design loses a given rate, with its beamformer fixed.

The results call them margins. They are not the slacks of constraints, which have the same name.
"""

from collections.abc import Callable

import numpy as np

from pinchcast.model import draws
from pinchcast.model.coverage import Room

LOSS = 1.0  # bit/s/Hz; the loss of rate that defines a margin
LIMIT = 1.0  # m; nothing beyond it is tried
_DIRECTIONS = 16  # in which each user is moved
_DRAWS = 200  # of the antennas' errors
_STEP_GROWTH = 1.3  # each error that is tried is this many times the last
_BISECTIONS = 6
_BAND_CHANNELS, _FEWEST_DRAWS = 3200, 16  # over a band, the draws times the subcarriers are about the first


def margins(room: Room) -> tuple[float, float]:
    """Find the smallest errors of the users and of the antennas that lower the multicast rate by LOSS.

    The first is how far any one user may move, in its worst direction. The second is the deviation of the
    antennas' Gaussian error at which the mean rate has lost as much. Both are in metres, and at most LIMIT.
    """
    system, users = room.system, room.layout.users
    lowered = room.rates(room.channel(users)).min() - LOSS
    angles = 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    steps = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])[:, None, : users.shape[-1]]
    count = min(_DRAWS, max(_FEWEST_DRAWS, _BAND_CHANNELS // system.subcarrier_count))
    unit = draws.complex_normal(
        room.layout.seed, draws.Stream.POSITION_ERROR, 0, count, system.M * system.N, lane=room.layout.first
    ).real.reshape(count, system.M, system.N)
    errors = 0.0, system.wavelength / 500, LIMIT, _STEP_GROWTH, _BISECTIONS

    def with_users_moved(error: float) -> float:
        return room.rates(room.channel(users + error * steps)).min() - lowered

    def with_antennas_moved(error: float) -> float:
        return room.rates(room.channel(users, error * unit)).min(axis=1).mean() - lowered

    return first_below(with_users_moved, *errors), first_below(with_antennas_moved, *errors)


def first_below(
    excess: Callable[[float], float], low: float, high: float, limit: float, growth: float, bisections: int
) -> float:
    """Find where a function first turns negative, between ``low`` and ``limit``. It tries ``high`` first.

    It may turn positive again later, so small steps bracket the first crossing before bisection refines it.
    """
    while excess(high) >= 0:
        if high >= limit:
            return limit
        low, high = high, min(growth * high, limit)
    for _ in range(bisections):
        middle = (low + high) / 2
        low, high = (middle, high) if excess(middle) >= 0 else (low, middle)
    return low
