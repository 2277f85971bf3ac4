"""What one layout costs when there is almost nothing to compute, as in an outage curve of many layouts."""

import functools
from collections.abc import Callable
from typing import Any

from benchmarks.timing import in_turn, report
from pinchcast import Design, Problem, System, simulate

_COUNT, _SEARCHED_COUNT = 20_000, 500


def _idle(problem: Problem) -> Design:
    """An algorithm that does nothing: it returns its start."""
    return Design(problem.start_positions, problem.start_beamformer)


def _job(system: System, algo: Any, count: int, **options: Any) -> Callable[[], object]:
    return functools.partial(simulate, system, algo, baseline="none", realizations=count, n_jobs=1, **options)


def layouts() -> None:
    """Whole jobs without baselines, on one core: with their chunks, their checks and their scoring."""
    one_antenna = System(M=1, N=1)
    for what, system, limit in (
        ("one message", one_antenna, 8),
        ("division", System(M=2, N=1, G=2, combining="division"), 20),
        ("oma", System(M=2, N=1, G=2, access="oma"), 20),
    ):
        own, unit = in_turn(_job(system, _idle, _COUNT), _job(one_antenna, "candidate", _COUNT))
        note = f"{1e3 * own / _COUNT:.3f} against {1e3 * unit / _COUNT:.3f} ms"
        report(f"an idle plug-in over candidate, {what}", own / unit, "×", high=limit, note=note)
    small = System(M=2, N=2, G=2, L=20)
    for objective in ("min_rate", "sum_rate"):
        (own,) = in_turn(_job(small, "ao", _SEARCHED_COUNT, objective=objective, max_iterations=1))
        report(f"one sweep of ao for {objective}, M = N = G = 2, L = 20", 1e3 * own / _SEARCHED_COUNT, "ms")
