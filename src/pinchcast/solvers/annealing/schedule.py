"""The cooling schedule of simulated annealing, and the grid that it searches. Neither needs the kernels.

The effort sets a budget of sweeps, which is divided among several coolings. In each, the temperature falls
geometrically while the soft minimum's exponent p rises. A quench, some sweeps at zero temperature, ends it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.objective import Objective, WeightedSum
from pinchcast.model.system import Grid, System
from pinchcast.solvers.plan import Search, plan_for

QUENCH = (8, 8, 16, 16, 32, 32, 64, 128)  # the exponents p of the sweeps at zero temperature
_LEAST_SWEEPS = 60  # of all coolings together, at effort 1
_SHORT_GRID, _MOST_EXTRA_SCANS = 200, 3  # a grid of fewer points gets more scans, by up to this factor
_CROWD = 32  # more users than this are a crowd
_MOST_EXTRA_CROWD_SWEEPS = 6  # the largest factor by which a crowd's sweeps grow with K
_CROWD_COOLINGS = 32  # times the antennas, at effort 1
CROWD_TEMPERATURES, SOFT_EXPONENTS = (0.25, 0.05), (1, 2, 4)
_MAX_MIN = Objective()
_PLUG_IN_OVERHEAD = 72  # what the calls of a plug-in objective cost for each waveguide, in scans of one user
_SHARE_BESIDE_MAX_MIN = 0.65  # of the sweeps, for a sum rate: a whole search for max-min is its start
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

    def steps(self, system: System) -> tuple[np.ndarray, np.ndarray]:
        """The exponent p and the temperature of each sweep in a cooling."""
        progress = (np.arange(self.sweeps) + 0.5) / self.sweeps
        antennas = system.N * (1 if system.combining == "select" else system.M)
        exponents = np.take(self.exponents, (len(self.exponents) * progress).astype(np.int64))
        hot, cold = self.temperatures
        temperatures = hot * (cold / hot if hot else 0.0) ** progress / antennas
        quench = np.array(QUENCH[: self.quench], np.int64)
        return np.concatenate([exponents, quench]), np.concatenate([temperatures, np.zeros(self.quench)])

    def part(self, share: float) -> "Schedule":
        """A schedule with about this share of the sweeps."""
        coolings = math.ceil(share * self.coolings)
        sweeps = math.ceil(share * self.coolings * self.sweeps / coolings)
        return replace(self, coolings=coolings, sweeps=sweeps)


@dataclass(frozen=True)
class _Tuning:
    """What one kind of search spends at effort 1."""

    scans: int  # of the grid for one antenna, in all coolings together
    temperatures: tuple[float, float]
    sweeps_per_antenna: int = 2  # in one cooling
    longest_cooling: int = 60  # sweeps
    exponents: tuple[int, ...] = Schedule.exponents
    quench: int = Schedule.quench
    overhead: int = 0  # what a sweep spends on W for each waveguide, counted in scans


_ON_GRID = _Tuning(scans=18_000, temperatures=(0.65, 0.13))
_OFF_GRID = _Tuning(scans=6_000, temperatures=(0.3, 0.03))
_WEIGHTED_ON_GRID = _Tuning(
    scans=20_000,
    temperatures=(0.8, 0.1),
    sweeps_per_antenna=4,
    longest_cooling=160,
    exponents=(4,),
    quench=5,
    overhead=3,
)
_WEIGHTED_OFF_GRID = replace(_WEIGHTED_ON_GRID, scans=6_000, temperatures=(0.4, 0.03), overhead=0)


def is_crowd(system: System) -> bool:
    """Whether one message goes to so many users that some are always in a fade."""
    return system.G == 1 and system.K > _CROWD


def schedule_for(
    system: System, effort: float, continuous: bool, objective: Objective = _MAX_MIN
) -> Schedule:
    """More effort buys both longer coolings and more of them.

    Few antennas settle quickly, so they get many short coolings. Scans of a short grid are cheap. Nulls
    between groups take far longer to form than a common beam does. A crowd jams on a sharp minimum: it gets a
    softer one, and few coolings whose length grows with K.
    """
    antennas, one_message = system.M * system.N, plan_for(system, objective).search is Search.ONE_MESSAGE
    if one_message:
        tuning = _OFF_GRID if continuous else _ON_GRID
    elif continuous:
        tuning = _WEIGHTED_OFF_GRID
    else:
        calls = 0 if objective.form else _PLUG_IN_OVERHEAD // max(4, system.K + system.eavesdroppers)
        tuning = replace(_WEIGHTED_ON_GRID, overhead=max(_WEIGHTED_ON_GRID.overhead, calls))
    scans = tuning.scans * (1 if continuous else min(_MOST_EXTRA_SCANS, max(1, _SHORT_GRID / system.L)))
    longest = min(tuning.longest_cooling, tuning.sweeps_per_antenna * antennas)
    sweeps = effort * max(_LEAST_SWEEPS, scans / (antennas + tuning.overhead * system.M))
    if isinstance(objective.form, WeightedSum) and system.G > 1 and system.link == "downlink":
        sweeps *= _SHARE_BESIDE_MAX_MIN
    if is_crowd(system) and one_message:
        sweeps *= 1 if continuous else min(_MOST_EXTRA_CROWD_SWEEPS, max(1, system.K / (_CROWD + 1)))
        count = math.ceil(math.sqrt(effort) * _CROWD_COOLINGS / antennas)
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
        temperatures=tuning.temperatures,
        exponents=tuning.exponents,
        quench=tuning.quench,
    )


def spacing_off_grid(system: System) -> float:
    """The distance in metres that antennas keep off the grid."""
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
