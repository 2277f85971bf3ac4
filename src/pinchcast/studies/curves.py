"""The measured points of a study or sweep, grouped into curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinchcast.config.job import Job
from pinchcast.simulation.summary import Summary
from pinchcast.tracking.stored import StoredRun


@dataclass(frozen=True, eq=False)
class Measured:
    """One point and its results."""

    x: Any
    curve: dict[str, str]  # the values that tell its curve from the others
    job: Job
    run: StoredRun
    summary: Summary

    def rate(self, scheme: str = "") -> np.ndarray:
        """The rates of PASS, or of the named baseline; shape (R,)."""
        return self.summary.samples[f"{scheme}_rate" if scheme else "rate"]

    def gain(self, baseline: str) -> np.ndarray:
        """PASS minus a baseline, layout by layout."""
        return self.rate() - self.rate(baseline)


def grouped(points: Sequence[Measured], by: Callable[[Measured], Any]) -> list[list[Measured]]:
    """The points with equal keys, in order of first appearance."""
    groups: dict[str, list[Measured]] = {}
    for point in points:
        groups.setdefault(repr(by(point)), []).append(point)
    return list(groups.values())


def curves(points: Sequence[Measured]) -> list[list[Measured]]:
    """Each curve's points, by rising x if x is a number."""
    return [
        sorted(curve, key=lambda point: point.x if isinstance(point.x, float) else 0)
        for curve in grouped(points, lambda point: point.curve)
    ]


def scheme_of(job: Job) -> str:
    """The name under which a job's algorithm is styled."""
    name, options = job.algorithm.name, job.algorithm.options
    if name == "mm" and not options.get("scaled"):
        return "mm_unscaled"
    return f"{name} continuous=true" if name == "anneal" and options.get("continuous") else name
