"""What ``anneal`` spends: its grid and its schedule. Neither needs the kernels."""

import math
from dataclasses import dataclass

from pinchcast.errors import UsageError
from pinchcast.model.system import Grid, System

QUENCH = (8, 8, 16, 16, 32, 32, 64, 128)  # the exponents p of the sweeps at zero temperature
_SCANS = {False: 18_000, True: 6_000}  # at effort 1, on the grid and off it
_TEMPERATURES = {False: (0.65, 0.13), True: (0.3, 0.03)}
_SWEEPS = 60  # of the longest cooling at effort 1
_GROUP_SCANS = {False: 60_000, True: 24_000}
_GROUP_TEMPERATURES = {False: (1.2, 0.2), True: (1.0, 0.1)}
_GROUP_SWEEPS = 400
_CROWD = 32  # users
CROWD_TEMPERATURES, SOFT_EXPONENTS = (0.25, 0.05), (1, 2, 4)
_MAX_FINE_POINTS = 2**17
_ROUNDING_MARGIN = 1e-5  # m; a plan that is printed to 0.01 mm still keeps the spacing


@dataclass(frozen=True)
class Schedule:
    """Coolings of so many sweeps each."""

    coolings: int
    sweeps: int
    temperatures: tuple[float, float]  # first and last, in ln SINR times the antennas
    exponents: tuple[int, ...] = (2, 4, 8)  # the soft minimum's p, each for an equal part of the sweeps
    quench: int = len(QUENCH)  # how many of those sweeps follow


def is_crowd(system: System) -> bool:
    """Whether one message goes to so many users that some are always in a fade."""
    return system.G == 1 and system.K > _CROWD


def schedule_for(system: System, effort: float, continuous: bool) -> Schedule:
    """More effort buys both longer coolings and more of them.

    Few antennas settle quickly, so they get many short coolings. Scans of a short grid are cheap. Nulls
    between groups take far longer to form than a common beam does. A crowd jams on a sharp minimum: it gets a
    softer one, and few coolings whose length grows with K.
    """
    antennas, one = system.M * system.N, system.G == 1
    scans = (_SCANS if one else _GROUP_SCANS)[continuous] * (
        1 if continuous else min(3, max(1, 200 / system.L))
    )
    longest = min(_SWEEPS, 2 * antennas) if one else min(_GROUP_SWEEPS, 10 * antennas)
    sweeps = effort * max(_SWEEPS, scans / antennas)
    if is_crowd(system):
        sweeps *= 1 if continuous else min(6, max(1, system.K / 33))
        count = math.ceil(math.sqrt(effort) * 32 / antennas)
        return Schedule(
            coolings=count,
            sweeps=max(1, round(sweeps / count)),
            temperatures=CROWD_TEMPERATURES,
            exponents=SOFT_EXPONENTS,
        )
    count = max(1, round(sweeps / (longest * max(1, math.sqrt(effort)))))
    return Schedule(
        coolings=count,
        sweeps=max(1, round(sweeps / count)),
        temperatures=(_TEMPERATURES if one else _GROUP_TEMPERATURES)[continuous],
        exponents=Schedule.exponents if one else SOFT_EXPONENTS,
    )


def spacing_off_grid(system: System) -> float:
    """The distance that antennas keep there."""
    gaps = system.N if system.in_a_row else max(1, system.N - 1 + 1e-12)
    return min(system.spacing + _ROUNDING_MARGIN, system.length / gaps)


def fine_grid(system: System, per_spacing: int = 5) -> Grid:
    """A grid of about λ/10, from which a search between the points starts."""
    spacing = spacing_off_grid(system)
    gap = max(1, min(per_spacing, math.floor(_MAX_FINE_POINTS * spacing / system.Dx)))
    step = max(spacing / gap, system.Dx / _MAX_FINE_POINTS)
    grid = system.grid_of(math.floor(system.Dx / step + 1e-9) + 1, step, spacing)
    if grid.slack(system.N) < 0:
        raise UsageError(
            f"N={system.N} antennas leave no room to move on {system.length:g} m: lower N, or raise Dx."
        )
    return grid
