"""Prints each measure beside its target. Arguments pick sections: solvers, scaling, commands, quality."""

import dataclasses
import functools
import statistics
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import peak, plain
from benchmarks.quality import quality
from benchmarks.timing import best_of, command
from pinchcast.baselines.arrays import array_for
from pinchcast.config import provenance
from pinchcast.model.rate import user_rates
from pinchcast.model.system import System
from pinchcast.model.users import Layouts, draw_layouts
from pinchcast.simulation.scoring import score_baseline
from pinchcast.solvers import anneal, ao, mm
from pinchcast.solvers.contract import Designs

MULTI, SINGLE = System(M=4, N=12, K=4), System(M=1, N=8, K=4)
LAYOUTS = 200


def report(
    what: str, value: float, unit: str, low: float = -np.inf, high: float = np.inf, note: str = ""
) -> None:
    """One line; a missed target says so."""
    target = f"≥ {low:g}" if np.isfinite(low) else f"≤ {high:g}" if np.isfinite(high) else ""
    missed = "" if low <= value <= high else "MISSED "
    print(f"{what:<44}{value:>8.2f} {unit:<4}{target:<8}{missed}{note}", flush=True)


@functools.cache
def plain_side(system: System, algo: str) -> tuple[float, float]:
    """Seconds per layout, and the mean rate.

    A short call is likelier than a long one to meet a quiet machine, so the layouts are timed in fours.
    """
    calls = [
        functools.partial(plain.solve, system, draw_layouts(system, 4, 0, first), algo)
        for first in range(0, LAYOUTS, 4)
    ]
    rounds = [[best_of(call, 1) for call in calls] for _ in range(7)]
    seconds = np.min([[time for time, _ in each] for each in rounds], axis=0).sum()
    return seconds / LAYOUTS, float(np.mean([rates for _, rates in rounds[0]]))


def fast_side(solve: Callable[..., Designs], system: System, layouts: Layouts) -> tuple[float, float]:
    """The same for one of pinchcast's solvers."""
    seconds, designs = best_of(lambda: solve(system, layouts))
    rates = user_rates(system, layouts, designs.positions, designs.beamformer).min(axis=1)
    return seconds / len(layouts), rates.mean()


def solvers() -> None:
    """One core, the solver alone, on the same layouts from the same starts."""
    for name, solve, system, target in (("mm", mm.solve, MULTI, 20), ("ao", ao.solve, SINGLE, 10)):
        slow, slow_rate = plain_side(system, name)
        fast, rate = fast_side(solve, system, draw_layouts(system, LAYOUTS))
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

    def baseline(name: str, system: System) -> float:
        layouts = draw_layouts(system, LAYOUTS)
        return best_of(lambda: score_baseline(system, array_for(name, system), layouts))[0] / LAYOUTS

    together = sum(baseline(name, MULTI) for name in ("conventional", "massive", "hybrid"))
    report(
        "three baselines, as a share of plain mm",
        together / unit,
        "",
        high=0.25,
        note=f"{1e3 * together:.2f} ms",
    )
    small, large = baseline("massive", MULTI), baseline("massive", dataclasses.replace(MULTI, N=120))
    report(
        "massive, ten times the antennas",
        large / small,
        "×",
        note=f"{1e6 * small:.0f} and {1e6 * large:.0f} µs",
    )
    for continuous, limit in ((False, 5), (True, 50)):
        solve = functools.partial(anneal.solve, continuous=continuous)
        seconds, rate = fast_side(solve, MULTI, draw_layouts(MULTI, 20))
        what = f"anneal {'off' if continuous else 'on'} the grid, in plain mm's"
        report(what, seconds / unit, "×", high=limit, note=f"{1e3 * seconds:.0f} ms")
    scanning, bare, packed = peak.measure()
    note = f"{scanning:.0f} of {bare:.0f} GFLOP/s; {packed} packed multiply-adds in its machine code"
    report("scan, as a share of the arithmetic peak", scanning / bare, "", note=note)


def scaling() -> None:
    """Time per iteration of ``mm`` when one size is ten times as large."""

    def per_iteration(system: System) -> float:
        layouts = draw_layouts(system, 100)
        seconds, designs = best_of(lambda: mm.solve(system, layouts), 9)
        return seconds / designs.iterations.sum()

    base = per_iteration(MULTI)
    for key in "KNML":
        larger = dataclasses.replace(MULTI, **{key: 10 * getattr(MULTI, key)})
        report(f"ten times {key}, time per iteration", per_iteration(larger) / base, "×", high=12)


def commands() -> None:
    """Whole commands, each in a new process, with the kernels compiled."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run = functools.partial(command, folder, "force=true")
        command(folder, "-m", "algo=ao,mm", "realizations=2", "store=warm-up")
        report("--help", min(command(folder, "--help").seconds for _ in range(3)), "s", high=1)
        for mistake in ("N=0", "algo.tolerance=abc"):
            report(
                f"the error for {mistake}",
                min(command(folder, mistake, exit_code=2).seconds for _ in range(3)),
                "s",
                high=1,
            )
        report(
            "the README's multirun, on an empty store",
            command(folder, "-m", "algo=ao,mm", "N=4,8,12").seconds,
            "s",
            high=20,
        )

        few = statistics.median(
            run("baseline=none", "n_jobs=1", "realizations=1000").seconds for _ in range(3)
        )
        some, many = (
            run("baseline=none", "n_jobs=1", f"realizations={count}") for count in (10_000, 100_000)
        )
        each = (many.seconds - few) / 99_000
        report(
            "mm end to end, against plain",
            plain_side(MULTI, "mm")[0] / each,
            "×",
            10,
            note=f"{1e3 * each:.3f} ms",
        )
        report("ten times the realizations, time", many.seconds / some.seconds, "×", high=12)
        for baseline, count in (("all", 100_000), ("none", 300_000)):
            one, two = (run(f"baseline={baseline}", f"realizations={count}", f"n_jobs={n}") for n in (1, 2))
            note = f"{one.seconds:.0f} and {two.seconds:.0f} s for {count} realizations, start-up included"
            report(
                f"two cores against one, baseline={baseline}", one.seconds / two.seconds, "×", 1.7, note=note
            )
            report(f"peak memory at {count} realizations", two.megabytes / 1000, "GB", high=1)
        report(
            "peak memory at L = 100000", run("L=100000", "realizations=100").megabytes / 1000, "GB", high=1
        )


if __name__ == "__main__":
    sections = {section.__name__: section for section in (solvers, scaling, commands, quality)}
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"Unknown section {unknown.pop()}. Choose from: {', '.join(sections)}.")
    print(", ".join(f"{name} {value}" for name, value in provenance.environment().items()))
    with threadpool_limits(1):
        for name in sys.argv[1:] or sections:
            print(f"\n{sections[name].__doc__}".replace("``", ""))
            sections[name]()
