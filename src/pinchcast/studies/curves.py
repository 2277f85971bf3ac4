"""The measured points of a study or sweep, grouped into curves."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from pinchcast.config.job import Job
from pinchcast.simulation import outage
from pinchcast.simulation.summary import Summary
from pinchcast.tracking.store import Record
from pinchcast.tracking.stored import StoredRun


class NotMeasured(LookupError):
    """Something that was asked of a point did not run. The message names it."""


@dataclass(frozen=True, eq=False)
class Measured:
    """One point and its results."""

    x: Any
    curve: dict[str, str]  # the values that tell its curve from the others
    job: Job
    run: StoredRun
    known: Summary | None = None
    _: KW_ONLY
    label: str | None = None  # its curve's name in the legend
    target_rate: float | None = None
    axis: str | None = None  # in a study, the key of which x is the value

    @property
    def summary(self) -> Summary:
        """The per-layout numbers, read from the store when first needed."""
        return self.known or self.run.summary

    @functools.cached_property
    def metrics(self) -> dict[str, float]:
        """The run's metrics, with the outage if there is a target."""
        return completed(self.run, self.target_rate, self.known).metrics

    def rate(self, scheme: str = "") -> np.ndarray:
        """The rates of PASS, or of the named baseline, without error; shape (R,)."""
        if scheme and scheme not in self.job.baseline_names:
            raise NotMeasured(f"the baseline {scheme}")
        return self.summary.samples[f"{scheme}_rate" if scheme else "rate"]

    def gain(self, baseline: str) -> np.ndarray:
        """PASS minus a baseline, layout by layout."""
        return self.rate() - self.rate(baseline)


def completed(run: StoredRun, target_rate: float | None, summary: Summary | None = None) -> Record:
    """A run's record, plus the outage at a target and the metrics that an older store did not keep."""
    stored = run.record.metrics
    older = "gain_mean" not in stored and any(key.endswith("_gain_mean") for key in stored)
    if target_rate is None and not older:
        return run.record
    found = summary or run.summary
    added = (found.metrics() if older else {}) | outage.metrics(found, target_rate)
    return dataclasses.replace(run.record, metrics=added | stored)


class OnCurve(Protocol):
    """A point that has an x and belongs to a curve."""

    @property
    def x(self) -> Any: ...
    @property
    def curve(self) -> dict[str, str]: ...
    @property
    def label(self) -> str | None: ...


P = TypeVar("P", bound=OnCurve)
T = TypeVar("T")


def grouped(items: Sequence[T], by: Callable[[T], Any]) -> list[list[T]]:
    """The items with equal keys, in order of first appearance."""
    groups: dict[str, list[T]] = {}
    for item in items:
        groups.setdefault(repr(by(item)), []).append(item)
    return list(groups.values())


def curves(points: Sequence[P]) -> list[list[P]]:
    """Each curve's points, by rising x if x is a number."""
    return [
        sorted(curve, key=lambda point: point.x if isinstance(point.x, float) else 0)
        for curve in grouped(points, lambda point: (point.curve, point.label))
    ]


def scheme_of(job: Job) -> str:
    """The name under which a job's algorithm is styled."""
    return scheme_named(job.algorithm.name, job.algorithm.options)


def scheme_named(algo: str, options: Mapping[str, Any]) -> str:
    """The same from the algorithm's name and options."""
    if algo == "mm" and not options.get("scaled", True):
        return "mm_unscaled"
    return f"{algo} continuous=true" if algo == "anneal" and options.get("continuous") else algo
