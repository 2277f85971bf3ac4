"""Statistical comparisons on the same layouts, which decide whether a claim holds."""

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
from pinchcast.studies.curves import Measured
from pinchcast.studies.points import curves, grouped

Outcome = Literal["holds", "fails", "inconclusive"]
Values = Callable[[Measured], np.ndarray]  # a quantity of a point, layout by layout
CLOSE = 0.1  # bit/s/Hz: what "closely matches" is taken to mean
ERRORS = {  # each key with its name in a sentence, and its unit
    "position_error_mm": ("a placement error", "mm"),
    "user_error_mm": ("a user error", "mm"),
    "channel_error": ("an estimation error", ""),
}
_BREAK_EVEN = ERRORS | {"bandwidth_mhz": ("a bandwidth", "MHz")}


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
    arrays: Sequence[str] = ()  # the baselines that "the fixed arrays" stands for

    def where(self, point: Measured, last: Measured | None = None) -> str:
        """The place of a point, or of a step from it to ``last``."""
        step = f"→{last.x:g}" if last else ""
        curve = describe({"M": point.job.system.M} | point.curve)
        return f"{describe({self.key: point.x})}{step} {curve}"

    def beats(self, *baselines: str) -> Iterator[Check]:
        """PASS is above these baselines, or above all of ``arrays``, at every point."""
        for point in self.points:
            for name in baselines or self.arrays:
                yield Check(f"PASS − {name} at {self.where(point)}", estimate(point.gain(name)))

    def rises(self, what: str, values: Values) -> Iterator[Check]:
        """A quantity grows with every step along the axis."""
        for curve in curves(self.points):
            for a, b in itertools.pairwise(curve):
                yield Check(f"change in {what} over {self.where(a, b)}", estimate(values(b) - values(a)))

    def lead_rises(self) -> Iterator[Check]:
        """The gain over each of ``arrays`` grows with every step."""
        for name in self.arrays:
            yield from self.rises(f"the lead over {name}", lambda point, name=name: point.gain(name))  # type: ignore[misc]

    def rises_across(self, key: str) -> Iterator[Check]:
        """At every x, the rate grows from curve to curve with the system's ``key``."""
        for group in grouped(self.points, lambda p: (p.x, {k: v for k, v in p.curve.items() if k != key})):
            for a, b in itertools.pairwise(sorted(group, key=lambda point: getattr(point.job.system, key))):
                what = f"change in the rate from {self.where(a)} to {key}={getattr(b.job.system, key)}"
                yield Check(what, estimate(b.rate() - a.rate()))

    def matches(self, formula: Callable[[System], float], values: Values = Measured.rate) -> Iterator[Check]:
        """A formula is within CLOSE of the simulation at every point."""
        for point in self.points:
            error = estimate(formula(point.job.system) - values(point))
            yield Check(f"formula − simulation at {self.where(point)}", error, -CLOSE, CLOSE)

    def ends(self) -> Iterator[tuple[Measured, Measured]]:
        """The first and last point of each curve that has two."""
        return ((curve[0], curve[-1]) for curve in curves(self.points) if len(curve) > 1)

    def at(self, x: float) -> "Axis":
        """The points with this x."""
        return Axis(self.key, [point for point in self.points if point.x == x], self.arrays)


def break_even(axis: Axis) -> list[str]:
    """The errors or bandwidths at which PASS's mean value crosses each baseline's, both under any error."""
    if axis.key not in _BREAK_EVEN:
        return []
    findings = []
    for curve in curves(axis.points):
        name = curve[0].label or describe({"algo": curve[0].job.algorithm.name} | curve[0].curve)
        if curve[0].label and "scenario" in curve[0].curve:  # each panel may have a curve of that label
            name += f", M={curve[0].job.system.M}"
        for baseline in curve[0].job.baseline_names:
            gains = {p.x: _gains_under_error(p, baseline) for p in curve if baseline in p.job.baseline_names}
            lead = {x: estimate(each) for x, each in gains.items() if not np.isnan(each).all()}
            if lead:
                kind, unit = _BREAK_EVEN[axis.key]
                story = crossings(list(lead), [each.mean for each in lead.values()], baseline, kind, unit)
                if any(np.isnan(each).any() for each in gains.values()):
                    story += ", where both are feasible"
                if ties := ", ".join(f"{x:g}" for x, each in lead.items() if each.low <= 0 <= each.high):
                    story += f". The 95% interval of its lead includes 0 at {ties} {unit}".rstrip()
                findings.append(f"PASS ({name}) {story}.")
    return findings


def _gains_under_error(point: Measured, baseline: str) -> np.ndarray:
    """PASS's value less the baseline's, layout by layout; NaN where either is infeasible."""
    samples = point.summary.samples
    return samples["misplaced_mean"] - samples[f"{baseline}_misplaced_mean"]


def crossings(places: Sequence[float], lead: Sequence[float], baseline: str, kind: str, unit: str) -> str:
    """In words, where a lead changes its sign, interpolated linearly."""
    events = [
        f"{'falls to' if a > 0 else 'rises above'} {baseline} at {kind} of about "
        f"{x + (y - x) * a / (a - b):.3g} {unit}".strip()
        for (x, a), (y, b) in itertools.pairwise(zip(places, lead, strict=True))
        if (a > 0) != (b > 0)
    ]
    span = f"from {places[0]:g} to {places[-1]:g} {unit}" if places[1:] else f"at {places[0]:g} {unit}"
    return ", and ".join(events) or f"is {'above' if lead[0] > 0 else 'not above'} {baseline} {span.strip()}"
