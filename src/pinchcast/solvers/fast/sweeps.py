"""The order of the sweeps on weighted rates (``kernels/search/weighted.py``), for one layout.

Neither of its two scans is always the better one, so wherever both apply, both are tried on each layout:

- ``anneal`` gives each a short trial cooling, and spends the rest of its effort on the winner.
- ``ao`` sweeps without noise, with one scan until it stalls and then with the other.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pinchcast.kernels.beamforming import multigroup
from pinchcast.kernels.search import table, weighted
from pinchcast.kernels.search.weighted import EXACT, FIXED, FOLLOWING, Weighted
from pinchcast.model.objective import LeastPower, MaxMin, WeightedSum
from pinchcast.model.results import Stop
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.annealing.schedule import Schedule

# From the state and one layout's first grid points to the merit after each iteration, and why it stopped.
Method = Callable[[table.Search, Weighted, np.ndarray], tuple[list[float], Stop]]
_AO_EXPONENT = {FOLLOWING: 16, FIXED: 8, EXACT: 4}  # the soft minimum's p
# Sweeps without a gain. The weights need some to settle, and more where no beamformer balances the users.
_AO_PATIENCE = {"downlink": 3, "uplink": 15}
_AO_START = Schedule(coolings=1, sweeps=5, temperatures=(0, 0), exponents=(16,), quench=1)
_SNR_LIMITS = (3.0, 1000.0)  # in the first and the last sweep before the quench
_TRIAL_SHARE = 0.08  # of the sweeps, for the trial of each scan
_EXACT_USERS = 2  # the exact scan costs O(K²), so with more users it gets fewer sweeps
_EXACT_TEMPERATURES = (0.4, 0.03)
_WARMING = (0.4, 0.1, 0.7, 0.0)  # the share of a cooling that aims for max-min, for the coolings in turn


def anneal(system: System, layouts: Layouts, schedule: Schedule) -> Method:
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
        return list(np.maximum(full[scan](search, work, scan, start), best_tried)), Stop.BUDGET

    return method


def alternate(system: System, layouts: Layouts, max_iterations: int, tolerance: float) -> Method:
    """Element-wise search. An iteration is one sweep, after a few at a lower power."""
    cool, patience = _cooler(system, layouts, _AO_START), _AO_PATIENCE[system.link]

    def method(search: table.Search, work: Weighted, start: np.ndarray) -> tuple[list[float], Stop]:
        merits: list[float] = []
        cool(search, work, _scans(system, layouts, search)[0], start)
        for scan in _scans(system, layouts, search):
            weighted.begin(search, work, work.best)
            best, idle = work.record.merit[0], 0
            while idle < patience and len(merits) < max_iterations:
                merits.append(weighted.sweep(search, work, scan, _AO_EXPONENT[scan], 0.0))
                best, idle = (merits[-1], 0) if merits[-1] > best + tolerance else (best, idle + 1)
            merits[-1] = weighted.finish(search, work, work.record, _AO_EXPONENT[scan], multigroup.SHARP)
        return merits, Stop.CONVERGED if idle == patience else Stop.MAX_ITERATIONS

    return method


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
    limits = np.append(np.geomspace(*_SNR_LIMITS, schedule.sweeps), np.full(schedule.quench, math.inf))
    gradual = weighted.Steps(*schedule.steps(system), snr_limits=limits)
    at_full_power = gradual._replace(snr_limits=np.full(len(limits), math.inf))
    fair = isinstance(layouts.objective.form, MaxMin | LeastPower) or system.link == "uplink" or system.G == 1
    warming = np.resize(0 if fair else _WARMING, schedule.coolings) * float(schedule.sweeps)

    def cool(search: table.Search, work: Weighted, scan: int, start: np.ndarray) -> np.ndarray:
        merits, steps = np.zeros(schedule.coolings), at_full_power if scan == EXACT else gradual
        weighted.cool(search, work, scan, start, steps, warming, merits)
        return merits

    return cool
