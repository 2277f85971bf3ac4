"""The solvers against a plain version, and as the sizes grow."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from benchmarks import peak, plain
from benchmarks.timing import best_of, report
from pinchcast.model.chain import values_of
from pinchcast.model.designs import Designs
from pinchcast.model.system import System
from pinchcast.model.users import Layouts, sample_layouts
from pinchcast.solvers import anneal, ao, mm

MULTI, SINGLE = System(M=4, N=12, K=4), System(M=1, N=8, K=4)
LAYOUTS = 200


@functools.cache
def plain_side(system: System, algo: str) -> tuple[float, float]:
    """Seconds per layout, and the mean rate.

    A short call is likelier than a long one to meet a quiet machine, so the layouts are timed in fours.
    """
    calls = [
        functools.partial(plain.solve, system, sample_layouts(system, 4, 0, first), algo)
        for first in range(0, LAYOUTS, 4)
    ]
    rounds = [[best_of(call, 1) for call in calls] for _ in range(3)]
    seconds = np.min([[time for time, _ in each] for each in rounds], axis=0).sum()
    return seconds / LAYOUTS, float(np.mean([rates for _, rates in rounds[0]]))


def fast_side(solve: Callable[..., Designs], system: System, layouts: Layouts) -> tuple[float, float]:
    """The same for one of pinchcast's solvers."""
    seconds, designs = best_of(lambda: solve(system, layouts))
    rates = values_of(system, layouts, designs)
    return seconds / len(layouts), rates.mean()


def solvers() -> None:
    """One core, the solver alone, on the same layouts from the same starts."""
    for name, solve, system, target in (("mm", mm.solve, MULTI, 20), ("ao", ao.solve, SINGLE, 10)):
        slow, slow_rate = plain_side(system, name)
        fast, rate = fast_side(solve, system, sample_layouts(system, LAYOUTS))
        note = (
            f"plain {1e3 * slow:.2f} ms, rate {slow_rate:.3f}; pinchcast {1e3 * fast:.3f} ms, rate {rate:.3f}"
        )
        report(
            f"{name} M={system.M} N={system.N} K={system.K}, against plain",
            slow / fast,
            "×",
            target,
            note=note,
        )
    unit = plain_side(MULTI, "mm")[0]

    for continuous, limit in ((False, 5), (True, 50)):
        solve = functools.partial(anneal.solve, continuous=continuous)
        seconds, rate = fast_side(solve, MULTI, sample_layouts(MULTI, 8))
        what = f"anneal {'off' if continuous else 'on'} the grid, in plain mm's"
        report(what, seconds / unit, "×", high=limit, note=f"{1e3 * seconds:.0f} ms")
    scanning, bare, packed = peak.measure()
    note = f"{scanning:.0f} of {bare:.0f} GFLOP/s; {packed} packed multiply-adds in its machine code"
    report("scan, as a share of the arithmetic peak", scanning / bare, "", note=note)


def scaling() -> None:
    """Time per iteration of ``mm`` when one size is ten times as large."""

    def per_iteration(system: System) -> float:
        layouts = sample_layouts(system, 100)
        seconds, designs = best_of(lambda: mm.solve(system, layouts), 5)
        return seconds / designs.iterations.sum()

    base = per_iteration(MULTI)
    for key in "KNML":
        larger = dataclasses.replace(MULTI, **{key: 10 * getattr(MULTI, key)})
        report(f"ten times {key}, time per iteration", per_iteration(larger) / base, "×", high=12)
