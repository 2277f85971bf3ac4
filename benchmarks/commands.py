"""Whole commands, each in a new process."""

import functools
import tempfile
from pathlib import Path

from benchmarks.solvers import MULTI, plain_side
from benchmarks.timing import command, python, report

_SWEEP = ("-m", "algo=ao,mm", "N=4,8,12")


def waits() -> None:
    """In T, the time of ``import mlflow, seaborn`` just before and after. Warm sweeps: the median of 3."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def unit() -> float:
            return python(folder, "-c", "import mlflow, seaborn").seconds

        def in_units(*arguments: str, **variables: str) -> tuple[float, float]:
            seconds = command(folder, *arguments, exit_code=0, **variables).seconds
            imports.append(unit())
            return 2 * seconds / sum(imports[-2:]), seconds

        def show(what: str, tries: list[tuple[float, float]], limit: float, less: float = 0) -> float:
            units, seconds = sorted(tries)[len(tries) // 2]
            report(
                what,
                units - less,
                "T",
                high=limit,
                note=f"the command takes {seconds:.1f} s; T = {seconds / units:.1f} s",
            )
            return units

        command(folder, "paper", "realizations=2", "store=warm-up")
        imports = [unit()]
        empty = show(
            "the README's sweep, on an empty store", [in_units(*_SWEEP, f"store=s{i}") for i in range(3)], 2.2
        )
        show("the same, all stored", [in_units(*_SWEEP, "store=s0") for _ in range(3)], 0.9)
        show("paper, on an empty store", [in_units("paper", "store=paper")], 12)
        first = [in_units(*_SWEEP, "store=cold", NUMBA_CACHE_DIR=f"{folder}/kernels")]
        show("what compiling adds to the first sweep", first, 6, empty)
        groups = ("algo=anneal", "G=2", "realizations=2")
        first = [in_units(*groups, "store=groups-cold", NUMBA_CACHE_DIR=f"{folder}/groups")]
        again = in_units(*groups, "store=groups-warm", NUMBA_CACHE_DIR=f"{folder}/groups")[0]
        show("what compiling adds to the first anneal for groups", first, 12, again)


def commands() -> None:
    """Short and very long commands, with the kernels compiled."""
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

        few, many = (run("baseline=none", "n_jobs=1", f"realizations={count}") for count in (1000, 31_000))
        each = (many.seconds - few.seconds) / 30_000
        report(
            "mm end to end, against plain",
            plain_side(MULTI, "mm")[0] / each,
            "×",
            10,
            note=f"{1e3 * each:.3f} ms",
        )
        one, two = (run("realizations=100000", f"n_jobs={n}") for n in (1, 2))
        tenth = run("realizations=10000", "n_jobs=1")
        report("ten times the realizations, time", one.seconds / tenth.seconds, "×", high=12)
        note = f"{one.seconds:.0f} and {two.seconds:.0f} s, start-up included"
        report("two cores against one, 100 000 realizations", one.seconds / two.seconds, "×", 1.7, note=note)
        report("peak memory there", two.megabytes / 1000, "GB", high=1)
        for keys in (
            "channel=blockage realizations=100000 L=100 baseline=none",
            "objective=sum_rate realizations=100000 algo=ao algo.max_iterations=1 "
            "M=2 N=2 G=2 L=20 baseline=none",
            "L=100000 realizations=100",
            "bandwidth_mhz=400 realizations=2000 algo=ao baseline=massive",
        ):
            report(f"peak memory, {keys}", run(*keys.split()).megabytes / 1000, "GB", high=1)
