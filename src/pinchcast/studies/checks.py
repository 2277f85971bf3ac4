"""Paired comparisons, and the verdict that they add up to."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pinchcast.model.system import System
from pinchcast.numerals import interval
from pinchcast.settings import describe
from pinchcast.simulation.summary import Estimate, estimate
from pinchcast.studies.curves import Measured, curves, grouped

Outcome = Literal["holds", "fails", "inconclusive"]
CLOSE = 0.1  # bit/s/Hz: what "closely matches" is taken to mean


@dataclass(frozen=True)
class Check:
    """A mean that the claim puts between ``low`` and ``high``."""

    what: str
    found: Estimate
    low: float = 0.0
    high: float = math.inf

    @property
    def outcome(self) -> Outcome:
        """It holds if its whole 95% interval is in that range, and fails if none of it is."""
        if self.low < self.found.low and self.found.high < self.high:
            return "holds"
        return "fails" if self.found.high < self.low or self.found.low > self.high else "inconclusive"

    @property
    def margin(self) -> float:
        """How far the mean is inside the range."""
        return min(self.found.mean - self.low, self.high - self.found.mean)

    @property
    def required(self) -> str:
        """The range in words."""
        if math.isinf(self.high):
            return f"above {self.low:g}"
        return f"below {self.high:g}" if math.isinf(self.low) else f"from {self.low:g} to {self.high:g}"

    def __str__(self) -> str:
        return f"{self.what}: {interval(self.found.mean, self.found.half, '+')}"


def verdict(checks: Sequence[Check]) -> Outcome:
    """One failure refutes a claim; it holds only if there are checks and all of them do."""
    outcomes = {check.outcome for check in checks}
    return "fails" if "fails" in outcomes else "holds" if outcomes == {"holds"} else "inconclusive"


@dataclass(frozen=True)
class Axis:
    """The points of a study, along its key. Each method yields the checks for one kind of claim."""

    key: str
    points: Sequence[Measured]

    def where(self, point: Measured, last: Measured | None = None) -> str:
        """The place of a point, or of a step from it to ``last``."""
        step = f"→{last.x:g}" if last else ""
        return " ".join(
            filter(
                None,
                [describe({self.key: point.x}) + step, describe({"M": point.job.system.M} | point.curve)],
            )
        )

    def beats(self, *baselines: str) -> Iterator[Check]:
        """PASS is above these baselines, or above all, at every point."""
        for point in self.points:
            for name in point.job.baselines:
                if name in (baselines or point.job.baselines):
                    yield Check(f"PASS − {name} at {self.where(point)}", estimate(point.gain(name)))

    def rises(self, what: str, values: Callable[[Measured], np.ndarray]) -> Iterator[Check]:
        """A quantity grows with every step along the axis."""
        for curve in curves(self.points):
            for a, b in itertools.pairwise(curve):
                yield Check(f"change in {what} over {self.where(a, b)}", estimate(values(b) - values(a)))

    def lead_rises(self) -> Iterator[Check]:
        """The gain over each baseline grows with every step."""
        for name in self.points[0].job.baselines:
            yield from self.rises(f"the lead over {name}", lambda point, name=name: point.gain(name))  # type: ignore[misc]

    def rises_across(self, key: str) -> Iterator[Check]:
        """At every x, the rate grows from curve to curve with the system's ``key``."""
        for group in grouped(self.points, lambda p: (p.x, {k: v for k, v in p.curve.items() if k != key})):
            for a, b in itertools.pairwise(sorted(group, key=lambda point: getattr(point.job.system, key))):
                what = f"change in the rate from {self.where(a)} to {key}={getattr(b.job.system, key)}"
                yield Check(what, estimate(b.rate() - a.rate()))

    def matches(
        self, formula: Callable[[System], float], values: Callable[[Measured], np.ndarray]
    ) -> Iterator[Check]:
        """A formula is within CLOSE of the simulation at every point."""
        for point in self.points:
            error = estimate(formula(point.job.system) - values(point))
            yield Check(f"formula − simulation at {self.where(point)}", error, -CLOSE, CLOSE)

    def ends(self) -> Iterator[tuple[Measured, Measured]]:
        """The first and last point of each curve that has two."""
        return ((curve[0], curve[-1]) for curve in curves(self.points) if len(curve) > 1)

    def only(self, keep: Callable[[Measured], bool]) -> "Axis":
        """Some of the points."""
        return Axis(self.key, [point for point in self.points if keep(point)])


def break_even(axis: Axis) -> list[str]:
    """The placement error at which the mean rate of PASS falls to each baseline's, interpolated linearly."""
    findings = []
    for curve in curves(axis.points):
        for name in curve[0].job.baselines:
            lead = [float(np.mean(p.summary.samples["misplaced_mean"] - p.rate(name))) for p in curve]
            below = next((i for i, value in enumerate(lead) if value <= 0), None)
            if below is None:
                outcome = f"stays above {name} up to {curve[-1].x:g} mm"
            elif below == 0:
                outcome = f"is below {name} already at {curve[0].x:g} mm"
            else:
                error = np.interp(0, [lead[below], lead[below - 1]], [curve[below].x, curve[below - 1].x])
                outcome = f"falls to {name} at a placement error of about {error:.2f} mm"
            findings.append(f"PASS ({curve[0].run.record.name}) {outcome}.")
    return findings
