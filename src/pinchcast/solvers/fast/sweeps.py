"""Element-wise search on weighted rates: the order of its sweeps, for ``anneal`` and for ``ao``.

There are M waveguides with N antennas each, and K users in G groups. A sweep moves each antenna once
(``kernels/search/weighted.py``). A scan scores all grid points for one antenna, in one of three ways:

- WMMSE: by the weighted mean-square error, with the beamformer following each move.
- FIXED_BEAMS: by the SINRs, with the beamformer fixed.
- UPLINK_SINR: by the uplink's exact SINRs.

Each minimum over users is smoothed to the soft minimum (Σₖ SINRₖ^(−p))^(−1/p). A search begins at a low power
and then raises it (SNR continuation). It may first optimise max-min fairness (the max-min phase), so that no
user is switched off early. Designs are ranked by their merit (``kernels/objectives/goal.py``).

No scan is always the better one, so wherever two apply, both are tried on each layout:

- ``anneal`` gives each a short trial, and spends the rest of its effort on annealing runs with the winner.
- ``ao`` sweeps greedily, at zero temperature, with one scan until it stalls and then with the other.

An uplink with more users than waveguides has many narrow optima. With few antennas, a descent to the nearest
one is cheap, so both also descend from many random starts.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pinchcast.kernels.beamforming import multigroup
from pinchcast.kernels.objectives.goal import INFEASIBLE, Goal, limit_snr
from pinchcast.kernels.search import moves, weighted
from pinchcast.kernels.search.table import Search
from pinchcast.kernels.search.weighted import FIXED_BEAMS, UPLINK_SINR, WMMSE, Steps, Weighted
from pinchcast.model.designs import Stop
from pinchcast.model.objective import LeastPower, MaxMin, WeightedSum
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.annealing.schedule import Schedule

# From the state and one layout's first grid points to the merit after each iteration, and why it stopped.
Method = Callable[[Search, Weighted, np.ndarray], tuple[list[float], Stop]]

# These values were found by trial. More sweeps, patience or starts give better designs, and take longer.
# For ``ao``: a higher p is nearer to the true objective, but stalls sooner where two users tie.
_AO_EXPONENT = {WMMSE: 16, FIXED_BEAMS: 8, UPLINK_SINR: 4}
# Sweeps without a gain. The weights need some to settle, and more where no beamformer balances the users.
_AO_PATIENCE = {"downlink": 3, "uplink": 15}
_SHARED_PATIENCE, _RESTART_PATIENCE = 8, 2  # less, if UPLINK_SINR or random starts need the iterations
_AO_START = Schedule(runs=1, sweeps=5, temperatures=(0, 0), exponents=(16,), greedy_sweeps=1)
# The first and the last SNR of the continuation. A lower start avoids more fragile nulls, but wastes sweeps.
# They do not rise with the target rates of the least power: that costs several dB where nulls are needed.
_SNR_LIMITS, _DIVIDED_SNR_LIMITS = (3.0, 1000.0), (0.2, 300.0)
# For ``anneal``: a longer trial chooses the better scan more often.
_TRIAL_FRACTION = 0.08  # of the sweeps, for the trial of each scan
_UPLINK_SINR_USERS = 2  # that scan costs O(K²), so with more users it gets fewer sweeps
_UPLINK_SINR_TEMPERATURES = (0.4, 0.03)
_MAX_MIN_PHASES = (0.4, 0.1, 0.7, 0.0)  # fractions of the runs in turn; a longer one tends to be fairer
_RANDOM_START_EVERY = 2  # one run in this many starts from random positions
# For the random starts of an uplink.
_DESCENT, _ONE_SWEEP = (2, 8, 64), (1,)  # the exponents of the sweeps from one random start
_RESTART_ANTENNAS = 6  # random starts are for at most this many
_DESCENTS, _ORDERS = 16, 100  # random starts in one batch: for each scan, and to try other orders
_ANNEAL_BATCHES, _RUNS_PER_BATCH = 50, 16  # as many as ``ao`` may have, and more at a high effort
_RESTART_POINTS = 2000  # on a grid with more points, ``anneal`` takes fewer batches, for the same cost
# With more users than waveguides, the I of the uplink's I + HHᴴ is lost to rounding above this SNR.
_HIGHEST_UPLINK_SNR = 1e11


def anneal(system: System, layouts: Layouts, grid: Grid, schedule: Schedule) -> Method:
    """The best of the schedule's annealing runs. An iteration is one of them."""
    cheaper = schedule.part(min(1, _UPLINK_SINR_USERS / system.K))
    uplink = replace(cheaper, exponents=(1,), temperatures=_UPLINK_SINR_TEMPERATURES)  # p = 1 moves far
    # Two cases do without SNR continuation. UPLINK_SINR does not stall at a high SNR. The least power of NOMA
    # has no nulls, and its high target rates would be out of reach at a low SNR.
    needs_full_power = system.superposed and isinstance(layouts.objective.form, LeastPower)
    trial, full = {}, {}
    for scan, plan in {WMMSE: schedule, FIXED_BEAMS: schedule, UPLINK_SINR: uplink}.items():
        continuation = scan != UPLINK_SINR and not needs_full_power
        trial[scan] = _steps(system, layouts, plan.part(_TRIAL_FRACTION), continuation)
        full[scan] = _steps(system, layouts, plan, continuation)

    def method(search: Search, work: Weighted, start: np.ndarray) -> tuple[list[float], Stop]:
        scans, winner = _scans(system, layouts, search), 0
        if len(scans) > 1:
            winner = int(np.argmax([_runs(search, work, each, start, trial[each]).mean() for each in scans]))
        best_tried, scan = work.best.merit[0], scans[winner]
        merits = list(np.maximum(_runs(search, work, scan, start, full[scan]), best_tried))
        if _restarts_help(system):
            batches = _ANNEAL_BATCHES + len(merits) // _RUNS_PER_BATCH
            affordable = math.ceil(batches * min(1, _RESTART_POINTS / grid.size))
            _restart(system, layouts, search, work, start, affordable)
        return merits, Stop.BUDGET

    return method


def alternate(system: System, layouts: Layouts, max_iterations: int, tolerance: float) -> Method:
    """Element-wise search from the given points and beamformer. An iteration is one sweep.

    If random starts help, each iteration that is left after the search has stalled is a batch of them.
    """
    patience, first_steps = _patience(system), _steps(system, layouts, _AO_START, continuation=True)

    def method(search: Search, work: Weighted, start: np.ndarray) -> tuple[list[float], Stop]:
        scans = _scans(system, layouts, search)
        merits = _snr_continuation(search, work, scans[0], start, first_steps, max_iterations)
        if work.incumbent.merit[0] <= INFEASIBLE and (goal := work.beams.smooth.goal):
            work.incumbent.log_odds[:] = goal.start_log_odds
        for scan in scans:
            weighted.begin(search, work, work.incumbent)
            best, idle = work.incumbent.merit[0], 0
            while idle < patience and len(merits) < max_iterations:
                merits.append(weighted.sweep(search, work, scan, _AO_EXPONENT[scan], 0.0))
                best, idle = (merits[-1], 0) if merits[-1] > best + tolerance else (best, idle + 1)
            merits[-1] = weighted.finish(search, work, work.incumbent, _AO_EXPONENT[scan], multigroup.HIGH_P)
        stop = Stop.CONVERGED if idle == patience else Stop.MAX_ITERATIONS
        while _restarts_help(system) and len(merits) < max_iterations:
            _restart(system, layouts, search, work, start, 1)
            merits.append(work.best.merit[0])
            stop = Stop.BUDGET
        return list(np.maximum.accumulate(merits)), stop

    return method


def _patience(system: System) -> int:
    if system.is_overloaded_uplink:
        return _RESTART_PATIENCE if _restarts_help(system) else _SHARED_PATIENCE
    return _AO_PATIENCE[system.link]


def _snr_continuation(
    search: Search, work: Weighted, scan: int, start: np.ndarray, steps: Steps, most: int
) -> list[float]:
    """The first sweeps of ``ao``, during which the power rises. Their merits are those at the full power."""
    # The last of the steps is a greedy sweep, so it has the highest SNR.
    goal, highest_snr, merits = work.beams.smooth.goal, steps.snr_limits[-1], []
    assert goal
    moves.set_design(search, start, search.w)
    snr = float(np.mean(np.linalg.norm(search.channel[: len(goal.users)], axis=1) ** 2))
    work.incumbent.point[:] = start
    limit_snr(goal, snr, highest_snr)
    with _state_kept(goal):
        weighted.finish(search, work, work.incumbent, first_p=1, last_p=0)  # the start competes as it is
    for i, p in enumerate(steps.exponents[:most]):
        limit_snr(goal, snr, steps.snr_limits[i])
        goal.state["max_min_phase"] = i < steps.max_min_sweeps[0]
        if i == 0:
            weighted.begin(search, work, work.incumbent)
        weighted.sweep(search, work, scan, p, 0.0)
        goal.state["max_min_phase"] = False
        limit_snr(goal, snr, highest_snr)
        with _state_kept(goal):
            merits.append(weighted.compete(search, work))
    merits[-1] = weighted.finish(search, work, work.incumbent, p, multigroup.HIGH_P)
    return merits


@contextlib.contextmanager
def _state_kept(goal: Goal) -> Iterator[None]:
    """Scoring a design sets the power and the scale of the gradient. This undoes that."""
    state = goal.state.copy()
    yield
    goal.state[:] = state


def _restarts_help(system: System) -> bool:
    return system.is_overloaded_uplink and system.M * system.N <= _RESTART_ANTENNAS


def _restart(
    system: System, layouts: Layouts, search: Search, work: Weighted, start: np.ndarray, batches: int
) -> None:
    """Descend from batches of random starts, at the full power. The designs compete for ``work.best``.

    With cancellation, UPLINK_SINR keeps the decoding order. Many short descents then try other orders.
    """
    scans = _scans(system, layouts, search)
    runs: list[tuple[int, tuple[int, ...], int]] = [(scan, _DESCENT, _DESCENTS) for scan in scans]
    if system.access == "noma" and UPLINK_SINR in scans:
        runs.append((UPLINK_SINR, _ONE_SWEEP, _ORDERS))
    for scan, exponents, count in runs:
        cold, limits = np.zeros(len(exponents)), np.full(len(exponents), _highest_snr(system, layouts))
        steps = Steps(np.array(exponents), cold, limits, np.zeros(batches * count), random_start_every=1)
        _runs(search, work, scan, start, steps)


def _scans(system: System, layouts: Layouts, search: Search) -> tuple[int, ...]:
    """The scans that apply. The uplink has no beams to fix, and WMMSE needs a free beamformer."""
    if system.link == "uplink":
        already_exact = system.access == "noma" and layouts.objective.form == WeightedSum()
        return (WMMSE, UPLINK_SINR) if system.is_overloaded_uplink and not already_exact else (WMMSE,)
    return (WMMSE, FIXED_BEAMS) if search.optimises_w else (FIXED_BEAMS,)


def _runs(search: Search, work: Weighted, scan: int, start: np.ndarray, steps: Steps) -> np.ndarray:
    """Do the annealing runs of ``steps``, and return the merit of each."""
    merits = np.zeros(len(steps.max_min_sweeps))
    weighted.anneal(search, work, scan, start, steps, merits)
    return merits


def _steps(system: System, layouts: Layouts, schedule: Schedule, continuation: bool) -> Steps:
    """The sweeps of the schedule's runs. With ``continuation``, the SNR rises until the greedy sweeps."""
    limits = np.full(schedule.sweeps + schedule.greedy_sweeps, _highest_snr(system, layouts))
    if continuation:
        first, last = _DIVIDED_SNR_LIMITS if system.divided else _SNR_LIMITS
        limits[: schedule.sweeps] = np.geomspace(first, last, schedule.sweeps)
    fair = isinstance(layouts.objective.form, MaxMin | LeastPower) or system.link == "uplink" or system.G == 1
    max_min_sweeps = np.resize(0 if fair else _MAX_MIN_PHASES, schedule.runs) * float(schedule.sweeps)
    return Steps(*schedule.steps(system), limits, max_min_sweeps, _RANDOM_START_EVERY)


def _highest_snr(system: System, layouts: Layouts) -> float:
    """The SNR above which the search lowers the power, since interference alone then sets the value."""
    noise_counts = system.access == "noma" and not isinstance(layouts.objective.form, MaxMin)
    return _HIGHEST_UPLINK_SNR if system.is_overloaded_uplink and not noise_counts else math.inf
