"""The measured points of a study or sweep."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinchcast.config.job import Job
from pinchcast.simulation import outage, rescoring
from pinchcast.simulation.summary import Summary
from pinchcast.studies.points import Point
from pinchcast.tracking.store import Record
from pinchcast.tracking.stored import StoredRun


class NotMeasured(LookupError):
    """Something that was asked of a point did not run. The message names it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Measured(Point):
    """One point and its results."""

    run: StoredRun

    @property
    def summary(self) -> Summary:
        """The per-layout numbers, read from the store when first needed."""
        return self.run.summary

    @functools.cached_property
    def metrics(self) -> dict[str, float]:
        """The run's metrics, with the outage if there is a target."""
        return completed(self.run, self.request.execution.target_rate, self.job).metrics

    def rate(self, scheme: str = "") -> np.ndarray:
        """The rates of PASS, or of the named baseline, without error; shape (R,)."""
        if scheme and scheme not in self.job.baseline_names:
            raise NotMeasured(f"the baseline {scheme}")
        return self.summary.samples[prefixed(scheme, "rate")]

    def gain(self, baseline: str) -> np.ndarray:
        """PASS minus a baseline, layout by layout."""
        return self.rate() - self.rate(baseline)


def prefixed(baseline: str, name: str) -> str:
    """The name of a baseline's metric or column. PASS, which is the baseline "", has no prefix."""
    return f"{baseline}_{name}" if baseline else name


def measured(points: Sequence[Point], runs: Sequence[StoredRun | None]) -> list[Measured]:
    """The points with their runs, leaving out those that have none."""
    return [Measured(**vars(point), run=run) for point, run in zip(points, runs, strict=True) if run]


def completed(run: StoredRun, target_rate: float | None, job: Job | None = None) -> Record:
    """A run's record, plus the outage at a target and the metrics that an older store did not keep.

    Without the run's ``job`` no plug-in is run, so an outage that needs one is left out.
    """
    metrics = run.record.metrics
    if "gain_mean" not in metrics and any(key.endswith("_gain_mean") for key in metrics):
        metrics = run.summary.metrics() | metrics
    if target_rate is not None:
        if target_rate not in run.outages:
            run.outages[target_rate] = _outages(run, target_rate, job)
        metrics = metrics | run.outages[target_rate]
    return dataclasses.replace(run.record, metrics=metrics)


def _outages(run: StoredRun, target_rate: float, job: Job | None) -> dict[str, float]:
    """``target_rate``, ``outage_{mean,ci_low,ci_high}`` and each baseline's ``NAME_outage_...``."""
    if job is None and run.summary.has_errors:
        job = run.job_without_plugins()
    metrics = {"target_rate": float(target_rate)}
    level = outage.level_for(run.record.objective, target_rate)
    for baseline in ("", *run.summary.baselines):
        if found := shares_below(np.array([level]), run, job, baseline):
            parts = {"mean": found.mean, "ci_low": found.low, "ci_high": found.high}
            metrics |= {prefixed(baseline, f"outage_{part}"): values.item() for part, values in parts.items()}
    return metrics


def shares_below(levels: np.ndarray, run: StoredRun, job: Job | None, baseline: str) -> outage.Shares | None:
    """How often PASS or a baseline is below each level. None if ``job`` lacks a part that the count needs."""
    if not outage.varies(run.summary, baseline):
        return outage.of_layouts(outage.counted(run.summary, baseline), levels)
    if job is None:
        return None
    is_missing = baseline not in ("", *job.baseline_names)
    if is_missing and next(run.batches()).baselines[baseline].positions is None:
        return None
    return outage.of_draws(rescoring.drawn_rates(job, run.batches(), baseline), levels)


def scheme_of(job: Job) -> str:
    """The name under which a job's algorithm is styled."""
    return scheme_named(job.algorithm.name, job.algorithm.options)


def scheme_named(algo: str, options: Mapping[str, Any]) -> str:
    """The same from the algorithm's name and options."""
    if algo == "mm" and not options.get("scaled", True):
        return "mm_unscaled"
    return f"{algo} continuous=true" if algo == "anneal" and options.get("continuous") else algo
