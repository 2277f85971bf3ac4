"""Builds the panels of each kind of figure from the measured points."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from pinchcast.report import labels, line_styles
from pinchcast.report.chart import Line, Options, Panel
from pinchcast.report.charts import readings
from pinchcast.report.charts.readings import Reading
from pinchcast.simulation import outage
from pinchcast.simulation.summary import estimate
from pinchcast.studies.curves import Measured, grouped, scheme_of, shares_below

_CDF_POINTS = 300
_CDF_HEADROOM = 1.2  # a lucky draw may beat the rate without error


def build(
    plot: str, x: str | None, points: Sequence[Measured], options: Options | None = None
) -> list[Panel]:
    """The panels of a figure: one for each scenario, or two for the theory."""
    options = options or Options()
    if plot == "theory":
        from pinchcast.report.charts import theory

        return theory.panels(x or "", points, options)
    panels = []
    for group in grouped(points, lambda point: point.curve.get("scenario")):
        panel = _KINDS[plot](x, group, options)
        sizes = {key: {str(getattr(point.job.system, key)) for point in group} for key in ("M", "N")}
        title = labels.variant({key: min(values) for key, values in sizes.items() if len(values) == 1})
        if scenario := group[0].curve.get("scenario"):
            panel = dataclasses.replace(panel, title=title or labels.variant({"scenario": scenario}))
        panels += [options.applied(panel)] if panel.lines else []
    return panels


def _distribution(entry: line_styles.Entry, point: Measured, baseline: str, at: Sequence[float]) -> Line:
    """The share of the layouts, or of all draws of an error, at or below each rate.

    It is exact at ``at`` and at a few hundred other rates.
    """
    rates = outage.achieved(point.summary, baseline)
    ranks = np.r_[np.linspace(1, len(rates), _CDF_POINTS), np.geomspace(1, len(rates), _CDF_POINTS // 10)]
    levels = np.r_[np.sort(rates)[ranks.round().astype(int) - 1], at]
    if outage.varies(point.summary, baseline):  # the draws spread far beyond the layouts' means
        best = max(rates.max(), point.rate(baseline).max())
        levels = np.r_[levels, np.linspace(0, _CDF_HEADROOM * best, _CDF_POINTS)]
    levels = np.r_[-np.inf, np.unique(levels), np.inf]
    found = shares_below(np.nextafter(levels, np.inf), point.run, point.summary, point.job, baseline)
    assert found, "a point has its whole job"
    least, greatest = found.extremes
    shown = np.isinf(levels) | ((least <= levels) & (levels < greatest))
    return Line(
        entry=entry,
        x=np.clip(levels[shown], least, greatest).tolist(),
        y=found.mean[shown].tolist(),
        low=found.low[shown].tolist(),
        high=found.high[shown].tolist(),
        hashes=[point.run.record.hash] * int(shown.sum()),
    )


def _read(points: Sequence[Measured]) -> list[Reading]:
    """The points' metrics, with the intervals that only figures show."""
    found = []
    for point in points:
        metrics = dict(point.metrics)
        for name, metric in (("bound", "bound_mean"), ("misplaced_p5", "misplaced_p5")):
            if metric in metrics:
                spread = estimate(point.summary.samples[name])
                metrics |= {f"{name}_ci_low": spread.low, f"{name}_ci_high": spread.high}
        found.append(
            Reading(
                x=point.x,
                curve=point.curve,
                label=point.label,
                scheme=scheme_of(point.job),
                hash=point.run.record.hash,
                metrics=metrics,
            )
        )
    return found


def _each_point(x: str | None, points: Sequence[Measured]) -> list[Reading]:
    """For figures in which every point is a curve. A reading's x is then its point's number."""
    several = len({point.x for point in points}) > 1
    return [
        dataclasses.replace(
            each,
            x=i,
            curve=each.curve | ({x: labels.typed(each.x)} if x and several and each.x is not None else {}),
        )
        for i, each in enumerate(_read(points))
    ]


def _convergence(x: str | None, points: Sequence[Measured], options: Options) -> Panel:
    lines = []
    for (reading, *_), entry in readings.entries(_each_point(x, points), options):
        point = points[reading.x]
        mean, half = point.summary.convergence, point.summary.convergence_half
        length = max(len(mean), point.job.algorithm.options.get("max_iterations", 0))
        mean, half = (np.pad(each, (0, length - len(each)), mode="edge") for each in (mean, half))
        lines.append(
            Line(
                entry=entry,
                x=range(1, length + 1),
                y=mean.tolist(),
                low=(mean - half).tolist(),
                high=(mean + half).tolist(),
                hashes=[reading.hash] * length,
            )
        )
    last = max(len(line.x) for line in lines)
    rows = [row for power in range(7) for step in (1, 2, 5) if (row := step * 10**power) < last]
    errors = any(point.summary.has_errors for point in points)
    quantity = labels.RATE_WITHOUT_ERROR if errors else labels.RATE
    return Panel(x_label="Iteration", y_label=quantity, lines=lines, rows=[*rows, last])


def _cdf(x: str | None, points: Sequence[Measured], options: Options) -> Panel:
    read = _each_point(x, points)
    names = line_styles.in_order([name for point in points for name in point.job.baseline_names])
    every = [outage.achieved(p.summary, name) for p in points for name in ("", *p.job.baseline_names)]
    for point in points:  # an error's draws reach from about their 5th percentile to the rate without it
        every += [rates for key, rates in point.summary.samples.items() if key.endswith("misplaced_p5")]
        every += [point.rate(name) for name in ("", *point.job.baseline_names)]
    rows = _round_numbers(min(rates.min() for rates in every), max(rates.max() for rates in every))

    def line(entry: line_styles.Entry, reading: Reading, baseline: str = "") -> Line:
        return _distribution(entry, points[reading.x], baseline, rows)

    lines = [line(entry, curve[0]) for curve, entry in readings.entries(read, options)]
    for name in names:
        entry = options.entry(name, line_styles.baseline(name))
        lines += readings.shared(
            [(r, line(entry, r, name)) for r in read if name in points[r.x].job.baseline_names]
        )
    return Panel(
        x_label=readings.rate_label(read), y_label="CDF", lines=lines, steps=True, shares=True, rows=rows
    )


def _round_numbers(low: float, high: float) -> list[float]:
    """Up to ten round numbers that cover a range."""
    if high - low < 1e-9:
        return [float(high)]
    unit = 10.0 ** math.floor(math.log10((high - low) / 9))
    step = next(unit * size for size in (1, 2, 5, 10) if unit * size * 9 >= high - low)
    return [float(f"{i * step:.12g}") for i in range(math.ceil(low / step), math.ceil(high / step) + 1)]


def _time(x: str | None, points: Sequence[Measured], options: Options) -> Panel:
    read = [dataclasses.replace(each, x=each.metrics["solver_time_ms"]) for each in _read(points)]
    lines = [
        readings.line(entry, curve, lambda reading: readings.leading(reading.metrics))
        for curve, entry in readings.entries(read, options)
    ]
    # The bound does not depend on the algorithm, so each system has one level.
    systems = [
        dataclasses.replace(
            each, x=None, label=None, curve={k: v for k, v in each.curve.items() if "algo" not in k}
        )
        for each in read
        if "bound_mean" in each.metrics
    ]
    highest = [
        max(group, key=lambda r: r.metrics["bound_mean"]) for group in grouped(systems, lambda r: r.curve)
    ]
    panel = readings.along(None, readings.rate_label(read), lines + readings.bounds(highest, options))
    return dataclasses.replace(panel, x_label="Solver time per layout (ms)", log_x=True)


_KINDS: dict[str, Callable[[str | None, Sequence[Measured], Options], Panel]] = {
    "rate": lambda x, points, options: readings.rates(x, _read(points), options),
    "bound": lambda x, points, options: readings.rates(x, _read(points), options, bound=True),
    "misplaced": lambda x, points, options: readings.rates(x, _read(points), options, low=True),
    "outage": lambda x, points, options: readings.outages(x, _read(points), options),
    "convergence": _convergence,
    "cdf": _cdf,
    "time": _time,
}
