"""Turns the metrics of runs into the lines of a chart, for studies, sweeps and data frames."""

import dataclasses
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.objective import RATE_UNIT, Objective
from pinchcast.report import labels, line_styles
from pinchcast.report.chart import Line, Options, Panel
from pinchcast.simulation.outage import name_for
from pinchcast.studies.curves import prefixed
from pinchcast.studies.points import Place, curves, grouped

_UNNAMED = ("algo", "scenario", "baseline")  # the scheme's name, or the panel, says these
OF_OBJECTIVE = re.compile(r"(?:(.+?)_)??(?:value|gain|gap|bound|misplaced)")  # a metric, after its baseline
ENOUGH_FEASIBLE = 0.75  # a mean over a smaller share of the layouts describes only the easy ones
_WITH_MEANS = ("rate", "value", "misplaced", "outage", "value_at_outage")
_OF_BASELINE = ("feasible_share", *(f"{stem}_mean" for stem in _WITH_MEANS))
_SIDES = {"mean": 0, "ci_low": -1, "ci_high": 1}
Metrics = Mapping[str, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Reading(Place):
    """One run's metrics, and its place in a figure."""

    scheme: str
    hash: str
    metrics: Metrics
    objective: Objective
    infeasible_value: float | None = None  # what its means count an infeasible layout as, if anything


Curve = tuple[list[Reading], line_styles.Entry]  # the readings of a curve of PASS, and its legend entry
Stem = Callable[[Metrics, str], str]  # names one of a run's metrics for a baseline, or with "" for PASS


def baselines_in(*metrics: Iterable[str]) -> list[str]:
    """The baselines that the metrics of one or more runs tell of."""
    keys = (key for each in metrics for key in each if key.endswith("_rate_mean"))
    return line_styles.in_order([key.removesuffix("_rate_mean") for key in keys])


def leading(metrics: Metrics, baseline: str = "") -> str:
    """The stem of the metric that counts for PASS or a baseline: under the error if there is one."""
    stem = prefixed(baseline, "misplaced")
    if f"{stem}_mean" in metrics or metrics.get(f"{stem}_feasible_share") == 0:
        return stem
    return nominal(metrics, baseline)


def nominal(metrics: Metrics, baseline: str = "") -> str:
    """The stem of the objective's metric without error. Runs of older stores have only the rate."""
    return prefixed(baseline, "value" if prefixed(baseline, "feasible_share") in metrics else "rate")


def under_error(readings: Sequence[Reading]) -> bool:
    """Whether any of the readings was scored under an error."""
    return any(leading(reading.metrics) == "misplaced" for reading in readings)


def value_label(readings: Sequence[Reading]) -> str:
    """The label of the objective that these readings share."""
    error = "under error" if under_error(readings) else ""
    scope = "where feasible" if has_infeasible(*(reading.metrics for reading in readings)) else ""
    if scope and (value := readings[0].infeasible_value) is not None:
        scope = f"with infeasible as {value:g}".replace("-", "−")
    return labels.quantity(readings[0].objective, error, scope)


def rate_axis(readings: Sequence[Reading], axis: str = "y") -> str:
    """``axis`` if the objective that these readings share is a rate, and otherwise nothing."""
    return axis if readings[0].objective.unit == RATE_UNIT else ""


def quantity_of(objective: Objective) -> tuple[str, str, bool]:
    """Objectives can share an axis only if this is the same for them."""
    return objective.label, objective.unit, objective.lower_is_better


def feasibility(x: str | None, readings: Sequence[Reading], options: Options, title: str = "") -> list[Panel]:
    """A panel with each scheme's share of feasible cases, unless all of them are feasible."""
    if not options.feasibility or not has_infeasible(*(reading.metrics for reading in readings)):
        return []
    label = f"Share of feasible {'draws' if under_error(readings) else 'layouts'}"
    panel = along(x, label, schemes(readings, options, feasible_share), title=title, y_limits=(-0.05, 1.05))
    return [options.without_y.applied(panel)]


def feasible_share(metrics: Metrics, baseline: str = "") -> str:
    """The metric that holds the feasible share of PASS or a baseline: of the draws, if there is an error."""
    of_draws = prefixed(baseline, "misplaced_feasible_share")
    return of_draws if of_draws in metrics else prefixed(baseline, "feasible_share")


def share_of(reading: Reading, baseline: str = "") -> float:
    """The feasible share of PASS or a baseline; 1 if the reading has no such metric."""
    return reading.metrics.get(feasible_share(reading.metrics, baseline), 1.0)


def counting_infeasible(reading: Reading, value: float | None) -> Reading:
    """The reading with means over all layouts, of which each infeasible one has this value.

    The spread of the feasible layouts follows from their interval. The bound and the gain's band are lost.
    """
    from scipy.special import stdtrit

    if value is None or not has_infeasible(reading.metrics):
        return dataclasses.replace(reading, infeasible_value=value)
    if under_error([reading]):
        raise UsageError("infeasible_value cannot be used for results under an error: leave it out.")
    metrics = {key: v for key, v in reading.metrics.items() if not key.startswith(("gain_", "bound_"))}
    n, merits = metrics.get("layouts", math.nan), []
    for prefix in ("", *(f"{name}_" for name in baselines_in(metrics))):
        share, mean = metrics[f"{prefix}feasible_share"], metrics.get(f"{prefix}value_mean", value)
        half = metrics.get(f"{prefix}value_ci_high", mean) - mean
        within = half and (half / stdtrit(share * n - 1, 0.975)) ** 2 * (share * n - 1)
        variance = share * (within + (1 - share) * (mean - value) ** 2)
        mean = value + share * (mean - value)
        half = stdtrit(n - 1, 0.975) * math.sqrt(variance / max(n - 1, 1))
        metrics |= {f"{prefix}value_{part}": mean + side * half for part, side in _SIDES.items()}
        merits.append(reading.objective.sign * mean)
    if merits[1:]:
        metrics["gain_mean"] = merits[0] - max(merits[1:])
    return dataclasses.replace(reading, metrics=metrics, infeasible_value=value)


def _covered(reading: Reading, stem: str) -> float:
    """The share of the layouts behind a metric. For a gain, it is at most this."""
    found = "feasible" not in stem and reading.infeasible_value is None and OF_OBJECTIVE.match(stem)
    schemes = [found[1] or "", *[""] * ("gain" in stem)] if found else []
    return min((share_of(reading, name) for name in schemes), default=1.0)


def has_infeasible(*metrics: Metrics) -> bool:
    """Whether some scheme in these runs has no feasible design for a layout or a draw."""
    return any(v < 1 for each in metrics for key, v in each.items() if key.endswith("feasible_share"))


def values(
    x: str | None, readings: Sequence[Reading], options: Options, bound: bool = False, worst: bool = False
) -> Panel:
    """The objective's means; also the ``bound``, or the ``worst`` end of its values under error."""
    lines, readings = [], [counting_infeasible(reading, options.infeasible_value) for reading in readings]
    for curve, entry in entries(readings, options):
        lines.append(line(entry, curve, leading))
        if worst and under_error(curve):
            tail = entry.companion(entry.name, "95% of draws", hollow=True, dashes=2)
            lines.append(line(tail, curve, _worst_end))
    others = bounds(readings, options) if bound else []
    others += baselines(readings, options, leading)
    return along(x, value_label(readings), lines + others, rates=rate_axis(readings))


def values_at_outage(x: str | None, readings: Sequence[Reading], options: Options) -> Panel:
    """The values that designs reach in all but ``outage_limit`` of the draws."""
    lines = schemes(readings, options, lambda _, name: prefixed(name, "value_at_outage"))
    if not any(each.x for each in lines):
        raise UsageError(
            "value_at_outage needs an outage_limit, with robust=true and an error, or csi=statistical."
        )
    label = labels.quantity(readings[0].objective, "at the outage limit")
    return along(x, label, lines, rates=rate_axis(readings))


def outages(x: str | None, readings: Sequence[Reading], options: Options) -> Panel:
    """The outage probabilities, on a log axis."""
    lines = schemes(readings, options, lambda _, name: prefixed(name, "outage"))
    label = " or ".join(sorted({name_for(reading.objective) for reading in readings})).capitalize()
    label += " under error" if under_error(readings) else " probability"
    targets = {reading.metrics["target_rate"] for reading in readings if "target_rate" in reading.metrics}
    label += f" at {targets.pop():g} bit/s/Hz" if len(targets) == 1 else ""
    return along(x, label, lines, log_y=True, shares=True)


def along(x: str | None, y_label: str, lines: Sequence[Line], **fields: Any) -> Panel:
    """A panel along a key, with any further ``fields``. A line that has no x spans the axis."""
    places = list(dict.fromkeys(place for each in lines for place in each.x if place is not None)) or [""]
    numbers = all(isinstance(place, float) for place in places)
    ends = sorted({min(places), max(places)}) if numbers else places
    spread = [_across(each, ends) if list(each.x) == [None] else each for each in lines if each.x]
    wide = numbers and not (x or "").endswith(("_db", "_dbm")) and _bunched(sorted(places))
    parts = [part for each in spread for part in by_evidence(each) if not np.isnan(part.y).all()]
    return Panel(x_label=labels.axis(x), y_label=y_label, lines=parts, log_x=wide, **fields)


def by_evidence(whole: Line) -> list[Line]:
    """A line without the means that cover too few layouts, and those as lone markers without intervals."""
    if not (few := np.less(whole.covered, ENOUGH_FEASIBLE)).any():
        return [whole]
    remark = f"under {ENOUGH_FEASIBLE:.0%} feasible"
    entry = whole.entry.companion(whole.entry.name, remark, marker="X", dashes=None)
    y, low, high = np.where(few, np.nan, (whole.y, whole.low, whole.high)).tolist()
    lone_y = np.where(few, whole.y, np.nan).tolist()
    lone = Line.plain(entry, whole.x, lone_y, hashes=whole.hashes, notes=whole.notes)
    return [dataclasses.replace(whole, y=y, low=low, high=high), lone]


def _bunched(values: Sequence[float]) -> bool:
    """Whether rising values span 50-fold, and half of them would lie in the first fifth of a linear axis."""
    positive = [value for value in values if value > 0]
    if values[0] < 0 or len(positive) < 3:
        return False
    return positive[-1] >= max(50 * positive[0], 5 * positive[(len(positive) - 1) // 2])


def _across(level: Line, places: Sequence[Any]) -> Line:
    """A line's first value at each of these x."""
    keys = ("y", "low", "high", "hashes", "covered")
    columns: dict[str, Any] = {key: [*getattr(level, key)[:1]] * len(places) for key in keys}
    return Line(entry=level.entry, x=places, **columns)


def line(entry: line_styles.Entry, curve: Sequence[Reading], stem: Stem, baseline: str = "") -> Line:
    """The metric ``STEM_mean``, or ``STEM``, of those readings that have it, with its interval."""
    names = [(r, stem(r.metrics, baseline)) for r in curve]
    found = [(r, name, r.metrics.get(f"{name}_mean", r.metrics.get(name))) for r, name in names]
    having = [(reading, name, value) for reading, name, value in found if value is not None]
    return Line(
        entry=entry,
        x=[reading.x for reading, _, _ in having],
        y=[value for _, _, value in having],
        low=[reading.metrics.get(f"{name}_ci_low", math.nan) for reading, name, _ in having],
        high=[reading.metrics.get(f"{name}_ci_high", math.nan) for reading, name, _ in having],
        hashes=[reading.hash for reading, _, _ in having],
        covered=[_covered(reading, name) for reading, name, _ in having],
    )


def entries(readings: Sequence[Reading], options: Options) -> list[Curve]:
    """Each curve of PASS with its legend entry. No two get the same text."""
    found, one_objective = [], len({reading.curve.get("objective") for reading in readings}) == 1
    for curve in curves(readings):
        first = curve[0]
        scheme = first.scheme if all(reading.scheme == first.scheme for reading in curve) else ""
        entry = options.entry(scheme, line_styles.algorithm(scheme))
        said = (*_UNNAMED, *(["algo.continuous"] if scheme.startswith("anneal") else []))
        said += ("objective",) if one_objective else ()  # the axis names it, so each panel has the same entry
        variant = labels.variant({key: value for key, value in first.curve.items() if key not in said})
        name, variant = (first.label, "") if first.label else (entry.name, variant)
        found.append((curve, dataclasses.replace(entry, name=name, variant=variant, style=first.style)))
    apart = _apart([entry for _, entry in found], [curve[0].curve for curve, _ in found])
    return [(curve, entry) for (curve, _), entry in zip(found, apart, strict=True)]


def bounds(readings: Sequence[Reading], options: Options) -> list[Line]:
    """The bound, where it is proven. It says nothing about values under error."""
    usual = line_styles.bound(any(reading.objective.lower_is_better for reading in readings))
    entry = options.entry("bound", usual)
    if under_error(readings) and entry is usual:
        entry = dataclasses.replace(entry, name="PASS bound without error")
    return _beside(entry, readings, options, lambda *_: "bound")


def schemes(readings: Sequence[Reading], options: Options, stem: Stem) -> list[Line]:
    """The lines of one metric for each curve of PASS, and then for the baselines."""
    own = [line(entry, curve, stem) for curve, entry in entries(readings, options)]
    return own + baselines(readings, options, stem)


def baselines(readings: Sequence[Reading], options: Options, stem: Stem) -> list[Line]:
    """The lines of every baseline. If no curve of PASS joins its markers, neither does a baseline."""
    lines, unjoined = [], all(reading.style.get("dashes", 0) is None for reading in readings)
    for name in baselines_in(*(reading.metrics for reading in readings)):
        entry = options.entry(name, line_styles.baseline(name))
        entry = dataclasses.replace(entry, style={"dashes": None} if unjoined else {})
        lines += _beside(entry, readings, options, stem, name)
    return lines


def _beside(
    entry: line_styles.Entry, read: Sequence[Reading], options: Options, stem: Stem, baseline: str = ""
) -> list[Line]:
    """A baseline or bound. Curves share a line if they agree on it.

    They must also agree on a baseline's other metrics, so that every panel gets the same lines.
    """
    others = [f"{baseline}_{metric}" for metric in _OF_BASELINE] if baseline else []

    def numbers(reading: Reading) -> tuple[float, ...]:
        further = [reading.metrics[key] for key in others if key in reading.metrics]
        return (*line(entry, [reading], stem, baseline).y, *further)

    found = []
    for alike in grouped([reading for reading in read if numbers(reading)], lambda r: _system(r.curve)):
        points = {(reading.x, numbers(reading)): reading for reading in alike}
        placed = {y for x, y in points if x is not None}  # these repeat a level, which has no x
        kept = [r for (x, y), r in points.items() if x is not None or placed != {y}]
        places = {reading.x for reading in kept}
        if len(places) == len(kept) and (None not in places or not placed):
            alike = [dataclasses.replace(each, curve=_system(each.curve), label=None) for each in kept]
        found += curves(alike)
    equal = grouped(found, lambda curve: [(reading.x, numbers(reading)) for reading in curve])
    lines = [(line(entry, same[0], stem, baseline), [curve[0].curve for curve in same]) for same in equal]
    return [each for each in named(lines, entries(read, options) if equal[1:] else []) if each.x]


def _system(settings: dict[str, str]) -> dict[str, str]:
    return {key: value for key, value in settings.items() if not key.startswith("algo")}


def merged(lines: Sequence[tuple[Line, dict[str, str]]]) -> list[tuple[Line, list[dict[str, str]]]]:
    """Equal lines once, each with the settings of all curves that gave it."""
    groups = grouped(lines, lambda pair: (pair[0].x, pair[0].y))
    return [(group[0][0], [settings for _, settings in group]) for group in groups]


def named(lines: Sequence[tuple[Line, list[dict[str, str]]]], partners: Sequence[Curve]) -> list[Line]:
    """One scheme's lines, each under the settings that its curves share and the other lines do not.

    A line takes the colour of a curve among the ``partners``, if only that one has its settings.
    """
    common = [_common(settings) for _, settings in lines]
    everywhere, found = _common(common), []
    for (each, _), own in zip(lines, common, strict=True):
        variant = labels.variant({k: v for k, v in own.items() if k not in (*everywhere, *_UNNAMED)})
        matches = [entry.label for curve, entry in partners if own.items() <= curve[0].curve.items()]
        family = matches[0] if len(matches) == 1 else ""
        variant = labels.listed(variant, each.entry.variant)
        found.append(dataclasses.replace(each.entry, variant=variant, family=family))
    found = _apart(found, [settings[0] for _, settings in lines])
    return [dataclasses.replace(each, entry=entry) for (each, _), entry in zip(lines, found, strict=True)]


def _common(settings: Sequence[dict[str, str]]) -> dict[str, str]:
    return {k: v for each in settings[:1] for k, v in each.items() if all(s.get(k) == v for s in settings)}


def _apart(given: Sequence[line_styles.Entry], settings: Sequence[dict[str, str]]) -> list[line_styles.Entry]:
    """Entries with the same text also name the settings in which they differ, or else get a number."""
    result = list(given)
    for group in grouped(range(len(given)), lambda i: given[i].label):
        same = _common([settings[i] for i in group])
        ends = [labels.variant({k: v for k, v in settings[i].items() if k not in same}) for i in group]
        if len(set(ends)) < len(ends):
            ends = [labels.listed(end, f"no. {number}") for number, end in enumerate(ends, 1)]
        for i, end in zip(group, ends, strict=True):
            result[i] = given[i].qualified(end)
    return result


def _worst_end(metrics: Metrics, _baseline: str) -> str:
    return "misplaced_p5" if leading(metrics) == "misplaced" else nominal(metrics)
