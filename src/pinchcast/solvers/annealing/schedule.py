"""The schedule of simulated annealing, and the grid that it searches. Neither needs the kernels.

There are M waveguides with N antennas each, L grid points, and K users in G groups. A scan scores all grid
points for one antenna, and a sweep does one scan for each antenna.

1. The effort sets a budget of sweeps, which is divided among several annealing runs.
2. In each run, the temperature falls geometrically. Meanwhile the exponent p rises, so that the soft minimum
   (Σₖ SINRₖ^(−p))^(−1/p) approaches the least SINR.
3. Some greedy sweeps, at zero temperature, end the run.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.objective import Objective, WeightedSum
from pinchcast.model.system import Grid, System
from pinchcast.solvers.plan import Search, plan_for

# These values and the budgets below were found by trial. More scans, sweeps or runs give better designs, and
# take longer. A higher temperature leaves more local optima, but needs more sweeps to settle. A higher p is
# nearer to the true objective, but stalls sooner where two users tie.
_GREEDY_EXPONENTS = (8, 8, 16, 16, 32, 32, 64, 128)  # the exponents p of the greedy sweeps
_LEAST_SWEEPS = 60  # of all runs together, at effort 1
_SHORT_GRID, _MOST_EXTRA_SCANS = 200, 3  # a grid of fewer points gets more scans, by up to this factor
_SUM_RATE_FRACTION = 0.65  # of the sweeps, for a sum rate, whose warm start is a whole search for max-min
# The calls of a plug-in objective for one waveguide cost as much as a scan for this many users. A scan for
# fewer users than the second number is no cheaper.
_PLUG_IN_OVERHEAD, _LEAST_SCAN_COST = 72, 4
# One stream for many users has settings of its own.
_MANY_USERS = 32  # they apply to more users than this
_MOST_EXTRA_SWEEPS = 6  # the largest factor by which the sweeps grow with K
_MANY_USERS_RUNS = 32  # the number of runs times that of antennas, at effort 1
MANY_USERS_TEMPERATURES, MANY_USERS_EXPONENTS = (0.25, 0.05), (1, 2, 4)
# The fine grid: its points within the least spacing, and in all. A finer one loses less phase, and is slower.
_POINTS_PER_SPACING, _MAX_FINE_POINTS = 5, 2**17
_ROUNDING_MARGIN = 1e-5  # in metres; positions that are printed to 0.01 mm still keep the spacing
_MAX_MIN = Objective()


@dataclass(frozen=True)
class Schedule:
    """So many annealing runs of this many sweeps each."""

    runs: int
    sweeps: int
    temperatures: tuple[float, float]  # first and last, in ln SINR times the antennas
    exponents: tuple[int, ...] = (2, 4, 8)  # the soft-min exponents p, each for an equal part of the sweeps
    greedy_sweeps: int = len(_GREEDY_EXPONENTS)  # how many follow the others

    def steps(self, system: System) -> tuple[np.ndarray, np.ndarray]:
        """The exponent p and the temperature of each sweep in a run."""
        progress = (np.arange(self.sweeps) + 0.5) / self.sweeps
        antennas = system.N * (1 if system.combining == "select" else system.M)
        exponents = np.take(self.exponents, (len(self.exponents) * progress).astype(np.int64))
        hot, cold = self.temperatures
        temperatures = hot * (cold / hot if hot else 0.0) ** progress / antennas
        greedy = np.array(_GREEDY_EXPONENTS[: self.greedy_sweeps], np.int64)
        return np.append(exponents, greedy), np.append(temperatures, np.zeros(len(greedy)))

    def part(self, fraction: float) -> "Schedule":
        """A schedule with about this fraction of the sweeps."""
        runs = math.ceil(fraction * self.runs)
        sweeps = math.ceil(fraction * self.runs * self.sweeps / runs)
        return replace(self, runs=runs, sweeps=sweeps)


@dataclass(frozen=True)
class _Budget:
    """What one kind of search spends at effort 1."""

    scans: int  # of the grid for one antenna, in all runs together
    temperatures: tuple[float, float]
    sweeps_per_antenna: int = 2  # in one run
    longest_run: int = 60  # sweeps
    exponents: tuple[int, ...] = Schedule.exponents
    greedy_sweeps: int = Schedule.greedy_sweeps
    overhead: int = 0  # what a sweep spends on W for each waveguide, counted in scans


_ON_GRID = _Budget(scans=18_000, temperatures=(0.65, 0.13))
_OFF_GRID = _Budget(scans=6_000, temperatures=(0.3, 0.03))
_WEIGHTED_ON_GRID = _Budget(
    scans=20_000,
    temperatures=(0.8, 0.1),
    sweeps_per_antenna=4,
    longest_run=160,
    exponents=(4,),
    greedy_sweeps=5,
    overhead=3,
)
_WEIGHTED_OFF_GRID = replace(_WEIGHTED_ON_GRID, scans=6_000, temperatures=(0.4, 0.03), overhead=0)
_DIVIDED_ON_GRID = replace(_WEIGHTED_ON_GRID, scans=40_000, temperatures=(0.5, 0.06))  # W is fixed there


def has_many_users(system: System) -> bool:
    """Whether one stream goes to this many users that some are always in a fade."""
    return system.G == 1 and system.K > _MANY_USERS


def schedule_for(
    system: System, effort: float, continuous: bool, objective: Objective = _MAX_MIN
) -> Schedule:
    """The schedule for a problem. More effort gives both longer runs and more of them.

    Few antennas settle quickly, so they get many short runs. Scans of a short grid are cheap. Nulls between
    groups take far longer to form than a common beam does. With many users, a search stalls at a high p. So
    it gets lower exponents, and few runs whose length grows with K.
    """
    antennas, one_stream = system.M * system.N, plan_for(system, objective).search is Search.ONE_STREAM
    if one_stream:
        budget = _OFF_GRID if continuous else _ON_GRID
    elif continuous:
        budget = _WEIGHTED_OFF_GRID
    else:
        scan_cost = max(_LEAST_SCAN_COST, system.K + system.eavesdroppers)
        calls = 0 if objective.form else _PLUG_IN_OVERHEAD // scan_cost
        budget = _DIVIDED_ON_GRID if system.divided else _WEIGHTED_ON_GRID
        budget = replace(budget, overhead=max(budget.overhead, calls))
    scans = budget.scans * (1 if continuous else min(_MOST_EXTRA_SCANS, max(1, _SHORT_GRID / system.L)))
    longest = min(budget.longest_run, budget.sweeps_per_antenna * antennas)
    sweeps = effort * max(_LEAST_SWEEPS, scans / (antennas + budget.overhead * system.M))
    if isinstance(objective.form, WeightedSum) and system.G > 1 and system.link == "downlink":
        sweeps *= _SUM_RATE_FRACTION
    if has_many_users(system) and one_stream:
        sweeps *= 1 if continuous else min(_MOST_EXTRA_SWEEPS, max(1, system.K / (_MANY_USERS + 1)))
        count = math.ceil(math.sqrt(effort) * _MANY_USERS_RUNS / antennas)
        budget = replace(budget, temperatures=MANY_USERS_TEMPERATURES, exponents=MANY_USERS_EXPONENTS)
    else:
        count = max(1, round(sweeps / (longest * max(1, math.sqrt(effort)))))
    per_run = max(1, round(sweeps / count))
    return Schedule(count, per_run, budget.temperatures, budget.exponents, budget.greedy_sweeps)


def spacing_off_grid(system: System) -> float:
    """The distance in metres that antennas keep off the grid."""
    gaps = system.N if system.in_a_row else max(1, system.N - 1 + 1e-12)
    return min(system.spacing + _ROUNDING_MARGIN, system.length / gaps)


def fine_grid(system: System) -> Grid:
    """A grid with steps of about a tenth of a wavelength, from which a search between the points starts."""
    spacing = spacing_off_grid(system)
    gap = max(1, min(_POINTS_PER_SPACING, math.floor(_MAX_FINE_POINTS * spacing / system.Dx)))
    step = max(spacing / gap, system.Dx / _MAX_FINE_POINTS)
    grid = system.grid_of(math.floor(system.Dx / step + 1e-9) + 1, step, spacing)
    if grid.slack(system.N) < 0:
        raise UsageError(
            f"N={system.N} antennas leave no room to move on {system.length:g} m: lower N, or raise Dx."
        )
    return grid
