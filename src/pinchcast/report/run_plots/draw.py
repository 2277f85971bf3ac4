"""The plots that every run stores.

Most of a plot's cost is its axes, ticks and legend, and the runs of a sweep have the same ones. So those are
drawn once and kept as pixels, and each run draws only its data on top.
"""

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pinchcast.config.job import Job
from pinchcast.model.objective import RATE_UNIT
from pinchcast.model.results import Results
from pinchcast.report import fonts, labels, line_styles, markup
from pinchcast.report.chart import Limits
from pinchcast.report.charts.panels import convergence_lines, with_infeasible
from pinchcast.report.render.figures import Numbers, add_legend
from pinchcast.report.render.style import house_style, line_style, new_figure, save_png, write_png
from pinchcast.report.run_plots import room
from pinchcast.simulation import bandwidth
from pinchcast.simulation.outage import achieved
from pinchcast.simulation.summary import Summary, estimate
from pinchcast.studies.curves import scheme_of

_KEYS_IN_A_ROW = 6
_MOST_NAMED = 10  # users in the legend; there are no more colours
_DEEPEST_DB = 50  # below the highest SNR; a deeper fade is cut off
_DPI, _CDF_POINTS = 150, 600
_LEFT, _RIGHT, _BOTTOM = 0.65, 0.17, 0.46  # inches around the axes
_BOUND = line_styles.Look(color=line_styles.BOUND.look.color, dashes=1)


@dataclass(frozen=True, kw_only=True)
class _Sheet:
    """What a plot shows besides its data and limits."""

    x_label: str
    y_label: str
    legend: tuple[tuple[str, line_styles.Look], ...] = ()
    parts: tuple[str, ...] = ()  # of a room, in place of a legend
    whole_x: bool = False


def draw(job: Job, summary: Summary, first: Results, folder: Path) -> None:
    """Write rate_cdf.png, convergence.png, layout.png, and for a single layout coverage.png and band.png."""
    with house_style():
        _cdf(job, summary, folder / "rate_cdf.png")
        _convergence(job, summary, folder / "convergence.png")
        _layout(job, first, folder / "layout.png")
        if job.sampling.realizations == 1:
            from pinchcast.report.run_plots.floor import draw_coverage

            draw_coverage(job, first, folder / "coverage.png")
        if bandwidth.applies(job):
            _band(job, first, folder / "band.png")


def _cdf(job: Job, summary: Summary, path: Path) -> None:
    own, samples = line_styles.algorithm(scheme_of(job)), summary.samples
    curves = [(own, achieved(summary))]
    curves += [(line_styles.baseline(name), achieved(summary, name)) for name in summary.baselines]
    errors = summary.has_errors
    if not errors and np.isfinite(samples["bound"]).all():
        curves.append((line_styles.bound(job.goal.lower_is_better), samples["bound"]))
    curves = [(with_infeasible(entry, values), values) for entry, values in curves]
    found = line_styles.distinct([entry for entry, _ in curves])
    legend = tuple(found.items())
    quantity = labels.quantity(job.goal, "under error, each layout's mean" if errors else "")
    sheet = _Sheet(x_label=quantity, y_label="Share of layouts" if errors else "CDF", legend=legend)
    with _drawing(sheet, _around(*(values for _, values in curves)), (-0.02, 1.02), path) as axes:
        for entry, values in curves:
            feasible = np.sort(values[~np.isnan(values)])
            if not len(feasible):
                continue
            counts = np.linspace(0, len(feasible), min(len(feasible), _CDF_POINTS) + 1).round().astype(int)
            x = feasible[np.maximum(counts - 1, 0)]
            if not job.goal.lower_is_better:  # the infeasible layouts lie below every value
                counts += len(values) - len(feasible)
            marks = [round(share * (len(x) - 1)) for share in (0.1, 0.3, 0.5, 0.7, 0.9)]
            style = line_style(found[entry.label])
            axes.plot(x, counts / len(values), drawstyle="steps-post", markevery=marks, **style)


def _convergence(job: Job, summary: Summary, path: Path) -> None:
    own, limit = line_styles.algorithm(scheme_of(job)), line_styles.bound(job.goal.lower_is_better)
    bound = estimate(summary.samples["bound"][np.isfinite(summary.samples["value"])]).mean
    levels = {(limit.label, _BOUND): bound} if np.isfinite(bound) else {}
    if summary.for_carrier:
        look = line_styles.Look(color=own.look.color, dashes=2)
        levels[own.qualified("over the band").label, look] = summary.samples["value"].mean()
        own = own.qualified(labels.AT_CARRIER)
    lines = convergence_lines(own, summary)
    legend = [*((line.entry.label, line.entry.look) for line in lines), *levels]
    quantity = labels.quantity(job.goal, "without error" if summary.has_errors else "") + ", 95% band"
    sheet = _Sheet(x_label="Iteration", y_label=quantity, legend=tuple(legend), whole_x=True)
    last = _around(np.array([0, max(len(summary.convergence), 4)]))[1]
    shown = [np.r_[line.y, line.low, line.high] for line in lines]
    low, high = _around(*shown, np.array([*levels.values()]))
    if job.goal.unit == RATE_UNIT and not (summary.convergence < 0).any():
        low = max(low, 0)
    with _drawing(sheet, (0, last), (low, high), path) as axes:
        for line in lines:
            axes.fill_between(line.x, line.low, line.high, color=own.look.color, alpha=0.15, linewidth=0)
            marks = np.flatnonzero(np.isfinite(line.y))
            marks = marks[:: max(1, len(marks) // 25)]
            axes.plot(line.x, line.y, markevery=marks.tolist(), **line_style(line.entry.look))
        for (_, look), level in levels.items():
            axes.plot((0, last), (level, level), **line_style(look))


def _layout(job: Job, first: Results, path: Path) -> None:
    sheet = _Sheet(x_label="x (m)", y_label="y (m)", parts=room.parts(job))
    with _drawing(sheet, *room.extent(job.system, first), path) as axes:
        room.draw_room(axes, job, first)
        nominal, under_error = (
            "infeasible" if np.isnan(value) else f"{value:.4g} {job.goal.unit}".rstrip()
            for value in (first.value[0], first.misplaced_mean[0])
        )
        value = nominal if nominal == under_error else f"{under_error} under error, {nominal} without"
        title = markup.for_matplotlib(f"Layout 0. {job.goal.title}: {value}")
        axes.text(0.5, 1.04, title, fontfamily=fonts.families(title), transform=axes.transAxes, ha="center")


def _band(job: Job, first: Results, path: Path) -> None:
    """Each user's SNR across the band. Those with the least mean rates are named, and any others are grey."""
    band, snr = bandwidth.snr_across(job, first)
    rates = np.log2(1 + snr).mean(axis=0)
    named = sorted(np.argsort(rates)[:_MOST_NAMED])
    level = 10 * np.log10(np.maximum(snr, (snr.max() or 1) * 10 ** (-_DEEPEST_DB / 10)))
    title = f"Over {band.bandwidth_mhz:g} MHz, the least rate is {rates.min():.3g} bit/s/Hz"
    if not job.system.has_band:
        title += "\nThe run has no band: this one is an example, with the best w on each subcarrier"
    figure = new_figure(7.2, 3.4, _DPI)
    axes = figure.add_axes((0.08, 0.14, 0.79, 0.73))
    axes.plot(band.subcarrier_offsets_mhz, np.delete(level, named, axis=1), color="0.8", linewidth=0.5)
    for k in named:
        axes.plot(band.subcarrier_offsets_mhz, level[:, k], ".-", markersize=2, label=f"User {k + 1}")
    axes.set(title=title, xlabel=f"Offset from {band.fc_ghz:g} GHz (MHz)", ylabel="SNR (dB)")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    save_png(figure, path)


def _around(*values: np.ndarray) -> Limits:
    """Axis limits at round numbers, so that many runs can reuse the same empty axes."""
    every = np.ma.masked_invalid(np.concatenate(values)).compressed()
    low, high = (every.min(), every.max()) if len(every) else (0, 1)
    high = max(high, low + 0.01 * abs(low)) if low else high or 1
    ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high)
    pad = 0.02 * (ticks[-1] - ticks[0])
    return float(ticks[0] - pad), float(ticks[-1] + pad)


@contextlib.contextmanager
def _drawing(sheet: _Sheet, x_limits: Limits, y_limits: Limits, path: Path) -> Iterator[Axes]:
    """Axes to add data to, which are then written to ``path`` and emptied."""
    axes: Any = _axes(sheet)
    axes.set_xlim(x_limits)
    axes.set_ylim(y_limits)
    x, y = (axes.xaxis, x_limits), (axes.yaxis, y_limits)
    steadier_first = (x, y) if sheet.whole_x else (y, x)
    axes.figure.canvas.restore_region(_background(axes, *steadier_first))
    try:
        yield axes
        for artist in (*axes.spines.values(), *axes.patches, *axes.lines, *axes.collections, *axes.texts):
            axes.draw_artist(artist)
        write_png(axes.figure, path)
    finally:
        for artist in (*axes.patches, *axes.lines, *axes.collections, *axes.texts):
            artist.remove()


@functools.lru_cache(maxsize=64)
def _background(axes: Any, *layers: tuple[Any, Limits]) -> Any:
    """The pixels of the legend, and of each given axis with its limits. Every layer below is kept too."""
    canvas = axes.figure.canvas
    if layers:
        *below, (axis, _) = layers
        canvas.restore_region(_background(axes, *below))
        axes.draw_artist(axis)
    else:
        axes.set_visible(False)
        canvas.draw()
        axes.set_visible(True)
    return canvas.copy_from_bbox(axes.figure.bbox)


@functools.lru_cache(maxsize=12)
def _axes(sheet: _Sheet) -> Axes:
    width, height = (4.8, 3.4) if sheet.legend else (7, 2.5)
    figure, bottom = new_figure(width, height, _DPI), _BOTTOM
    if sheet.legend:
        legend = add_legend(figure, dict(sheet.legend), "upper center")
        top = min(legend.get_window_extent().height / _DPI + 0.12, height / 2)
    else:
        rows = math.ceil(len(sheet.parts) / _KEYS_IN_A_ROW)
        columns = math.ceil(len(sheet.parts) / rows)
        figure.legend(handles=room.key(sheet.parts), loc="lower center", ncols=columns)
        top, bottom = 0.27, bottom + 0.2 * rows
    size = (width - _LEFT - _RIGHT) / width, (height - top - bottom) / height
    axes = figure.add_axes((_LEFT / width, bottom / height, *size), autoscale_on=False)
    for axis, label in ((axes.xaxis, sheet.x_label), (axes.yaxis, sheet.y_label)):
        axis.set_major_formatter(Numbers())
        text = markup.for_matplotlib(label)
        axis.set_label_text(text, fontfamily=fonts.families(text))
    # Fixed places spare matplotlib from measuring every tick label again.
    axes.xaxis.set_label_coords(0.5, -0.26 / (height * size[1]))
    axes.yaxis.set_label_coords(-0.47 / (width * size[0]), 0.5)
    if sheet.whole_x:
        axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    return axes
