"""The order of the sweeps on weighted rates (``kernels/search/weighted.py``), for one layout.

No scan is always the better one, so wherever two apply, both are tried on each layout:

- ``anneal`` gives each a short trial cooling, and spends the rest of its effort on the winner.
- ``ao`` sweeps at zero temperature, with one scan until it stalls and then with the other.

An uplink with more users than waveguides has many narrow optima. With few antennas, a descent to the nearest
one is cheap, so both also descend from many random starts.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pinchcast.kernels.beamforming import multigroup
from pinchcast.kernels.objectives.goal import Goal, limit_snr
from pinchcast.kernels.search import moves, table, weighted
from pinchcast.kernels.search.weighted import EXACT, FIXED, FOLLOWING, Weighted
from pinchcast.model.designs import Stop
from pinchcast.model.objective import LeastPower, MaxMin, WeightedSum
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.annealing.schedule import Schedule

# From the state and one layout's first grid points to the merit after each iteration, and why it stopped.
Method = Callable[[table.Search, Weighted, np.ndarray], tuple[list[float], Stop]]
_AO_EXPONENT = {FOLLOWING: 16, FIXED: 8, EXACT: 4}  # the soft minimum's p
# Sweeps without a gain. The weights need some to settle, and more where no beamformer balances the users.
_AO_PATIENCE = {"downlink": 3, "uplink": 15}
_SHARED_PATIENCE, _RESTART_PATIENCE = 8, 2  # less, if the exact scan or random starts need the iterations
_AO_START = Schedule(coolings=1, sweeps=5, temperatures=(0, 0), exponents=(16,), quench=1)
_SNR_LIMITS = (3.0, 1000.0)  # in the first and the last sweep before the quench
_TRIAL_SHARE = 0.08  # of the sweeps, for the trial of each scan
_EXACT_USERS = 2  # the exact scan costs O(K²), so with more users it gets fewer sweeps
_EXACT_TEMPERATURES = (0.4, 0.03)
_WARMING = (0.4, 0.1, 0.7, 0.0)  # the share of a cooling that aims for max-min, for the coolings in turn
_DESCENT, _ONE_SWEEP = (2, 8, 64), (1,)  # the exponents of the sweeps from one random start
_RESTART_ANTENNAS = 6  # random starts are for at most so many
_DESCENTS, _ORDERS = 16, 100  # random starts in one batch: for each scan, and to try other orders
_ANNEAL_BATCHES, _COOLINGS_PER_BATCH = 50, 16  # as many as ``ao`` may have, and more at a high effort
_RESTART_POINTS = 2000  # on a grid with more points, ``anneal`` takes fewer batches, for the same cost
# With more users than waveguides, the uplink's I + HHᴴ loses its I to rounding above this SNR.
_HIGHEST_UPLINK_SNR = 1e11


def anneal(system: System, layouts: Layouts, grid: Grid, schedule: Schedule) -> Method:
    """The best of the schedule's coolings. An iteration is one of them."""
    cheaper = schedule.part(min(1, _EXACT_USERS / system.K))
    exact = replace(cheaper, exponents=(1,), temperatures=_EXACT_TEMPERATURES)  # p = 1 allows long steps
    plans = {FOLLOWING: schedule, FIXED: schedule, EXACT: exact}
    trial = {scan: _cooler(system, layouts, plan.part(_TRIAL_SHARE)) for scan, plan in plans.items()}
    full = {scan: _cooler(system, layouts, plan) for scan, plan in plans.items()}

    def method(search: table.Search, work: Weighted, start: np.ndarray) -> tuple[list[float], Stop]:
        scans = _scans(system, layouts, search)
        tried = [trial[scan](search, work, scan, start).mean() for scan in scans] if len(scans) > 1 else [0]
        best_tried, scan = work.best.merit[0], scans[np.argmax(tried)]
        merits = list(np.maximum(full[scan](search, work, scan, start), best_tried))
        if _restarts_help(system):
            batches = _ANNEAL_BATCHES + len(merits) // _COOLINGS_PER_BATCH
            affordable = math.ceil(batches * min(1, _RESTART_POINTS / grid.size))
            _restart(system, layouts, search, work, start, affordable)
        return merits, Stop.BUDGET

    return method


def alternate(system: System, layouts: Layouts, max_iterations: int, tolerance: float) -> Method:
    """Element-wise search from the given points and beamformer. An iteration is one sweep.

    If random starts help, each iteration that is left after the search has stalled is a batch of them.
    """
    patience = _patience(system)

    def method(search: table.Search, work: Weighted, start: np.ndarray) -> tuple[list[float], Stop]:
        scans = _scans(system, layouts, search)
        merits = _raise_power(system, layouts, search, work, start, max_iterations)
        for scan in scans:
            weighted.begin(search, work, work.record)
            best, idle = work.record.merit[0], 0
            while idle < patience and len(merits) < max_iterations:
                merits.append(weighted.sweep(search, work, scan, _AO_EXPONENT[scan], 0.0))
                best, idle = (merits[-1], 0) if merits[-1] > best + tolerance else (best, idle + 1)
            merits[-1] = weighted.finish(search, work, work.record, _AO_EXPONENT[scan], multigroup.SHARP)
        stop = Stop.CONVERGED if idle == patience else Stop.MAX_ITERATIONS
        while _restarts_help(system) and len(merits) < max_iterations:
            _restart(system, layouts, search, work, start, 1)
            merits.append(work.best.merit[0])
            stop = Stop.BUDGET
        return list(np.maximum.accumulate(merits)), stop

    return method


def _patience(system: System) -> int:
    if system.link == "uplink" and system.K > system.M:
        return _RESTART_PATIENCE if _restarts_help(system) else _SHARED_PATIENCE
    return _AO_PATIENCE[system.link]


def _raise_power(
    system: System, layouts: Layouts, search: table.Search, work: Weighted, start: np.ndarray, most: int
) -> list[float]:
    """The first sweeps of ``ao``, during which the power rises. Their merits are those at the full power."""
    goal, steps, merits = work.beams.smooth.goal, _steps(system, layouts, _AO_START), []
    assert goal
    moves.place(search, start, search.w)
    snr = float(np.mean(np.linalg.norm(search.channel[: len(goal.users)], axis=1) ** 2))
    scan = _scans(system, layouts, search)[0]
    work.record.point[:] = start
    limit_snr(goal, snr, _highest_snr(system, layouts))
    with _state_kept(goal):
        weighted.finish(search, work, work.record, 1, 0)  # the start itself competes, without a step
    for i, p in enumerate(steps.exponents[:most]):
        limit_snr(goal, snr, steps.snr_limits[i])
        goal.state["warming"] = i < steps.warming[0]
        if i == 0:
            weighted.begin(search, work, work.record)
        weighted.sweep(search, work, scan, p, 0.0)
        goal.state["warming"] = False
        limit_snr(goal, snr, _highest_snr(system, layouts))
        with _state_kept(goal):
            merits.append(weighted.compete(search, work))
    merits[-1] = weighted.finish(search, work, work.record, p, multigroup.SHARP)
    return merits


@contextlib.contextmanager
def _state_kept(goal: Goal) -> Iterator[None]:
    """Scoring a design sets the power and the scale of the slopes. This undoes that."""
    state = goal.state.copy()
    yield
    goal.state[:] = state


def _restarts_help(system: System) -> bool:
    return system.link == "uplink" and system.K > system.M and system.M * system.N <= _RESTART_ANTENNAS


def _restart(
    system: System, layouts: Layouts, search: table.Search, work: Weighted, start: np.ndarray, batches: int
) -> None:
    """Descend from batches of random starts, at the full power. The designs compete for ``work.best``.

    With cancellation, the exact scan holds the decoding order. Many short descents then try other orders.
    """
    scans = _scans(system, layouts, search)
    runs: list[tuple[int, tuple[int, ...], int]] = [(scan, _DESCENT, _DESCENTS) for scan in scans]
    if system.access == "noma" and EXACT in scans:
        runs.append((EXACT, _ONE_SWEEP, _ORDERS))
    for scan, exponents, count in runs:
        cold, limits = np.zeros(len(exponents)), np.full(len(exponents), _highest_snr(system, layouts))
        steps = weighted.Steps(np.array(exponents), cold, limits, np.zeros(batches * count), scatter_every=1)
        weighted.cool(search, work, scan, start, steps, np.zeros(batches * count))


def _scans(system: System, layouts: Layouts, search: table.Search) -> tuple[int, ...]:
    """The uplink has no beams to fix, and a beam that cannot be steered cannot follow."""
    if system.link == "uplink":
        already_exact = system.access == "noma" and layouts.objective.form == WeightedSum()
        return (FOLLOWING,) if already_exact or system.K <= system.M else (FOLLOWING, EXACT)
    return (FOLLOWING, FIXED) if search.steers else (FIXED,)


def _cooler(system: System, layouts: Layouts, schedule: Schedule) -> Callable[..., np.ndarray]:
    """A function that runs the schedule's coolings, and returns their merits.

    The exact scan does not stall at a high SNR, so it alone has the full power from the start.
    """
    gradual = _steps(system, layouts, schedule)
    at_full_power = gradual._replace(
        snr_limits=np.full(len(gradual.exponents), _highest_snr(system, layouts))
    )

    def cool(search: table.Search, work: Weighted, scan: int, start: np.ndarray) -> np.ndarray:
        merits, steps = np.zeros(schedule.coolings), at_full_power if scan == EXACT else gradual
        weighted.cool(search, work, scan, start, steps, merits)
        return merits

    return cool


def _steps(system: System, layouts: Layouts, schedule: Schedule) -> weighted.Steps:
    """The sweeps of the coolings. The power rises until the quench."""
    quench = np.full(schedule.quench, _highest_snr(system, layouts))
    limits = np.append(np.geomspace(*_SNR_LIMITS, schedule.sweeps), quench)
    fair = isinstance(layouts.objective.form, MaxMin | LeastPower) or system.link == "uplink" or system.G == 1
    warming = np.resize(0 if fair else _WARMING, schedule.coolings) * float(schedule.sweeps)
    return weighted.Steps(*schedule.steps(system), snr_limits=limits, warming=warming, scatter_every=2)


def _highest_snr(system: System, layouts: Layouts) -> float:
    """The SNR above which the search lowers the power, since interference alone then sets the value."""
    if system.link != "uplink" or system.K <= system.M:
        return math.inf
    noise_counts = system.access == "noma" and not isinstance(layouts.objective.form, MaxMin)
    return math.inf if noise_counts else _HIGHEST_UPLINK_SNR
