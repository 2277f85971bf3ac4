"""Builds the panels of each kind of figure from the measured points."""

import dataclasses
import logging
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from pinchcast.errors import PinchcastError
from pinchcast.model.results import widen
from pinchcast.report import labels, line_styles
from pinchcast.report.chart import Line, Options, Panel
from pinchcast.report.charts import heat_maps, readings
from pinchcast.report.charts.readings import Reading
from pinchcast.simulation import outage
from pinchcast.simulation.summary import Summary, estimate
from pinchcast.studies.added import Added, Formula, fine_grid
from pinchcast.studies.curves import Measured, scheme_of, shares_below
from pinchcast.studies.points import Point, curves, grouped
from pinchcast.studies.study import MEANS_ALONG_X

_CDF_POINTS = 300
_FAR = 1e300  # beyond every feasible value
_CDF_HEADROOM = 1.2  # a lucky draw may beat the rate without error
log = logging.getLogger("pinchcast")


def build(
    plot: str,
    x: str | None,
    points: Sequence[Measured],
    options: Options | None = None,
    added: Sequence[Added] = (),
) -> list[Panel]:
    """The panels of a figure: one for each scenario and objective, or two for the theory.

    Where a mean leaves out infeasible layouts, a further panel shows how many are feasible.
    """
    options, panels = options or Options(), list[Panel]()
    if plot == "theory":
        from pinchcast.report.charts import theory

        for curve in curves(points):
            rates, gain = theory.rates_and_gain(x or "", _read(curve), fine_grid(x or "", curve), options)
            panels.append(options.applied(_with_added(rates, added, x, curve, options)))
            panels.append(options.without_y.applied(gain))
        return panels

    def panel_of(point: Measured) -> object:
        return point.curve.get("scenario"), plot == "outage" or readings.quantity_of(point.job.goal)

    for group in grouped(points, panel_of):
        panel = _with_added(_KINDS[plot](x, group, options), added, x, group, options)
        sizes = {key: {str(getattr(point.job.system, key)) for point in group} for key in ("M", "N")}
        title = labels.variant({key: min(values) for key, values in sizes.items() if len(values) == 1})
        if scenario := group[0].curve.get("scenario"):
            panel = dataclasses.replace(panel, title=title or labels.variant({"scenario": scenario}))
        if panel.lines:
            panels.append(options.applied(panel))
        if plot in MEANS_ALONG_X:
            panels += readings.feasibility(x, _read(group), options, panel.title)
    if not panels:
        raise PinchcastError(
            "There is nothing to draw, because no layout has a feasible design: relax the constraints, or "
            "raise Pt_dbm."
        )
    for same in grouped([line.entry for panel in panels for line in panel.lines], lambda entry: entry.label):
        if any(entry.style != same[0].style for entry in same):
            log.warning("The curves called %s share one style. Give each its own label.", same[0].label)
    return panels


def _with_added(
    panel: Panel, added: Sequence[Added], x: str | None, points: Sequence[Measured], options: Options
) -> Panel:
    """The panel with the study's functions and data. A function's line has the colour of its simulation."""
    lines = list(panel.lines)
    for each in added:
        own, fine = [], isinstance(each, Formula)
        for values in each.values(x or "", points):
            entry = line_styles.added(each.label, each.style, markers=not fine or len(values.x) == 1)
            own.append((Line.plain(entry, values.x, values.y, fine=fine), values.curve))
        partners = readings.entries(_read(points), options) if fine else []
        lines += readings.named(readings.merged(own), partners)
    return dataclasses.replace(panel, lines=lines)


def build_heat_maps(
    x: str, y: str, points: Sequence[Measured], failed: Sequence[Point], options: Options
) -> Sequence[Panel]:
    """The heat maps over two keys, in which the jobs that ``failed`` keep their cells."""
    return heat_maps.build(x, y, _read(points) + [_reading(point, "", {}) for point in failed], options)


def shown_metrics(points: Sequence[Measured], infeasible_value: float | None) -> list[readings.Metrics]:
    """Each point's metrics with the means that its figure shows."""
    if infeasible_value is None:
        return [point.metrics for point in points]
    return [readings.counting_infeasible(each, infeasible_value).metrics for each in _read(points)]


def with_infeasible(entry: line_styles.Entry, *values: np.ndarray) -> line_styles.Entry:
    """A legend entry that also says how many of these values are NaN."""
    missing = np.isnan(np.concatenate(values))
    return entry.qualified(labels.infeasible(int(missing.sum()), len(missing)))


def convergence_lines(
    entry: line_styles.Entry, summary: Summary, length: int = 0, config_hash: str = ""
) -> list[Line]:
    """The mean after each iteration, held until ``length``. Means over few layouts get their own line."""
    length = max(length, len(summary.convergence))
    mean, half = widen(summary.convergence, length), widen(summary.convergence_half, length)
    covered = widen(summary.convergence_covered, length)
    entry, columns = with_infeasible(entry, outage.achieved(summary)), (mean, mean - half, mean + half)
    whole = Line.of_run(entry, range(1, length + 1), columns, config_hash, covered=covered.tolist())
    return [part for part in readings.by_evidence(whole) if not np.isnan(part.y).all()] or [whole]


def _distribution(entry: line_styles.Entry, point: Measured, baseline: str, at: Sequence[float]) -> Line:
    """The share of the layouts, or of all draws of an error, at or below each value.

    It is exact at ``at`` and at a few hundred other values. Only max-min counts draws. An infeasible layout
    counts as infinitely bad, so the curve then starts above 0 or ends below 1.
    """
    values, objective = outage.achieved(point.summary, baseline), point.job.goal
    entry, feasible = with_infeasible(entry, values), np.sort(values[~np.isnan(values)])
    if not (count := len(feasible)):
        level = [float(not objective.lower_is_better)] * len(at)
        return Line.plain(entry, at, level, hashes=[point.run.record.hash] * len(at), steps=True)
    ranks = np.r_[np.linspace(1, count, _CDF_POINTS), np.geomspace(1, count, _CDF_POINTS // 10)]
    levels = np.r_[feasible[ranks.round().astype(int) - 1], at]
    if point.job.max_min and outage.varies(point.summary, baseline):  # draws spread far beyond their means
        best = max(values.max(), point.rate(baseline).max())
        levels = np.r_[levels, np.linspace(0, _CDF_HEADROOM * best, _CDF_POINTS)]
    levels = np.r_[-_FAR, np.unique(levels), _FAR]
    above = np.nextafter(levels, np.inf)
    if point.job.max_min:
        found = shares_below(above, point.run, point.job, baseline)
        assert found, "a point has its whole job"
        least, greatest = found.extremes
    else:
        found = outage.of_layouts(objective.sign * objective.to_merits(values), above)
        least, greatest = feasible[[0, -1]]
    shown = (abs(levels) == _FAR) | ((least <= levels) & (levels < greatest))
    x = np.clip(levels[shown], least, greatest).tolist()
    columns = found.mean[shown], found.low[shown], found.high[shown]
    return Line.of_run(entry, x, columns, point.run.record.hash, steps=True)


def _read(points: Sequence[Measured]) -> list[Reading]:
    """The points' metrics, with the intervals that only figures show."""
    found = []
    for point in points:
        metrics, samples = point.metrics | {"layouts": point.job.sampling.realizations}, point.summary.samples
        for name, metric in (("bound", "bound_mean"), ("misplaced_p5", "misplaced_p5")):
            if metric in metrics:
                spread = estimate(samples[name][~np.isnan(samples["value"])])
                metrics |= {f"{name}_ci_low": spread.low, f"{name}_ci_high": spread.high}
        found.append(_reading(point, point.run.record.hash, metrics))
    return found


def _reading(point: Point, config_hash: str, metrics: Mapping[str, float]) -> Reading:
    scheme, objective = scheme_of(point.job), point.job.goal
    return Reading(**point.place, scheme=scheme, hash=config_hash, metrics=metrics, objective=objective)


def _each_point(x: str | None, points: Sequence[Measured]) -> list[Reading]:
    """For figures in which every point is a curve. A reading's x is then its point's number."""
    several = len({point.x for point in points}) > 1
    found = []
    for number, each in enumerate(_read(points)):
        place = {x: labels.typed(each.x)} if x and several and each.x is not None else {}
        found.append(dataclasses.replace(each, x=number, curve=each.curve | place))
    return found


def _convergence(x: str | None, points: Sequence[Measured], options: Options) -> Panel:
    lines, read = [], _each_point(x, points)
    for (reading, *_), entry in readings.entries(read, options):
        point = points[reading.x]
        entry = entry.qualified(labels.AT_CARRIER * point.summary.for_carrier)
        length = point.job.algorithm.options.get("max_iterations", 0)
        lines += convergence_lines(entry, point.summary, length, reading.hash)
    last = max(len(line.x) for line in lines)
    rows = [row for power in range(7) for step in (1, 2, 5) if (row := step * 10**power) < last]
    errors = any(point.summary.has_errors for point in points)
    quantity = labels.quantity(points[0].job.goal, "without error" if errors else "")
    rates = readings.rate_axis(read)
    return Panel(x_label="Iteration", y_label=quantity, lines=lines, rows=[*rows, last], rates=rates)


def _cdf(x: str | None, points: Sequence[Measured], options: Options) -> Panel:
    read = _each_point(x, points)
    names = line_styles.in_order([name for point in points for name in point.job.baseline_names])
    every = [outage.achieved(p.summary, name) for p in points for name in ("", *p.job.baseline_names)]
    for point in points:  # an error's draws reach from about their 5th percentile to the rate without it
        every += [rates for key, rates in point.summary.samples.items() if key.endswith("misplaced_p5")]
        every += [point.rate(name) for name in ("", *point.job.baseline_names) if point.job.max_min]
    feasible = np.ma.masked_invalid(np.concatenate(every)).compressed()
    rows = _round_numbers(feasible.min(), feasible.max()) if len(feasible) else []

    def line(entry: line_styles.Entry, reading: Reading, baseline: str = "") -> Line:
        return _distribution(entry, points[reading.x], baseline, rows)

    own = readings.entries(read, options)
    lines = [line(entry, curve[0]) for curve, entry in own]
    for name in names:
        entry = options.entry(name, line_styles.baseline(name))
        having = [reading for reading in read if name in points[reading.x].job.baseline_names]
        found = readings.merged([(line(entry, reading, name), reading.curve) for reading in having])
        lines += readings.named([pair for pair in found if pair[0].x], own if found[1:] else [])
    under_error = "under error" if points[0].job.max_min else "under error, each layout's mean"
    quantity = labels.quantity(points[0].job.goal, under_error if readings.under_error(read) else "")
    rates = readings.rate_axis(read, "x")
    return Panel(x_label=quantity, y_label="CDF", lines=lines, shares=True, rows=rows, rates=rates)


def _round_numbers(low: float, high: float) -> list[float]:
    """Up to ten round numbers that cover a range."""
    if math.isclose(low, high):
        return [float(high)]
    unit = 10.0 ** math.floor(math.log10((high - low) / 9))
    step = next(unit * size for size in (1, 2, 5, 10) if unit * size * 9 >= high - low)
    return [float(f"{i * step:.12g}") for i in range(math.ceil(low / step), math.ceil(high / step) + 1)]


def _time(x: str | None, points: Sequence[Measured], options: Options) -> Panel:
    read = [dataclasses.replace(each, x=each.metrics["solver_time_ms"]) for each in _read(points)]
    values = {point.run.record.hash: outage.achieved(point.summary) for point in points}
    setting = {p.run.record.hash: f"{p.axis}={labels.typed(p.x)}".removeprefix("algo.") for p in points}
    lines = []
    for curve, entry in readings.entries(read, options):
        counted = with_infeasible(entry, *(values[reading.hash] for reading in curve))
        line = readings.line(counted, curve, readings.leading)
        if len(curve) > 1:  # the axis shows the time, so the tables name each point's setting
            line = dataclasses.replace(line, notes=[setting[each] for each in line.hashes])
        lines.append(line)
    # The bound does not depend on the algorithm, so each system has one level.
    systems = []
    for each in read:
        if "bound_mean" in each.metrics:
            settings = {key: value for key, value in each.curve.items() if "algo" not in key}
            systems.append(dataclasses.replace(each, x=None, label=None, curve=settings))
    groups = grouped(systems, lambda r: r.curve)
    loosest = [max(group, key=lambda r: r.objective.sign * r.metrics["bound_mean"]) for group in groups]
    lines += readings.bounds(loosest, options)
    panel = readings.along(None, readings.value_label(read), lines, rates=readings.rate_axis(read))
    return dataclasses.replace(panel, x_label="Solver time per layout (ms)", log_x=True)


_KINDS: dict[str, Callable[[str | None, Sequence[Measured], Options], Panel]] = {
    "rate": lambda x, points, options: readings.values(x, _read(points), options),
    "bound": lambda x, points, options: readings.values(x, _read(points), options, bound=True),
    "misplaced": lambda x, points, options: readings.values(x, _read(points), options, worst=True),
    "value_at_outage": lambda x, points, options: readings.values_at_outage(x, _read(points), options),
    "outage": lambda x, points, options: readings.outages(x, _read(points), options),
    "convergence": _convergence,
    "cdf": _cdf,
    "time": _time,
}
