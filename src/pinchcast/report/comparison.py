"""The picture of ``compare``: the runs' distributions over the layouts, and their paired differences."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import seaborn
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pinchcast.config import identity
from pinchcast.formats.files import renew
from pinchcast.report import labels, markup
from pinchcast.report.charts.readings import quantity_of
from pinchcast.report.render import figures
from pinchcast.report.render.style import COLUMN, house_style, new_figure, save_png
from pinchcast.simulation.summary import estimate
from pinchcast.studies.points import grouped
from pinchcast.tracking.store import Store
from pinchcast.tracking.stored import StoredRun

_ROW, _MARGINS = 0.5, 0.8  # inches: one run, and a panel's title and axis
_HEIGHT_PER_CHARACTER = 0.006  # inches; a long name takes several lines, and its row grows with it
_LAYOUTS = "pinchcast.layouts"  # runs with the same value of this tag can be paired
_KEY = "Distribution over the layouts. Dashes: quartiles. Dot: the mean with its 95% interval."
_NAME_WIDTH = 150  # points
Row = tuple[int, np.ndarray]  # a run's number, and one value for each layout; NaN where it is infeasible


def draw(runs: Sequence[StoredRun], names: Sequence[str]) -> Figure:
    """A panel for each objective, and one for the runs that have the first run's objective and layouts."""
    values, first = [run.summary.samples["misplaced_mean"] for run in runs], runs[0].record
    objectives = [run.record.objective for run in runs]
    groups = grouped(range(len(runs)), lambda i: (objectives[i].name, quantity_of(objectives[i])))
    panels = []
    for group in groups:
        errors = [runs[i].summary.has_errors for i in group]
        remark = ""
        if any(errors):
            remark = "under error" if all(errors) else "under each run's error, if any"
        panels.append((labels.quantity(objectives[group[0]], remark), [(i, values[i]) for i in group]))
    paired = [i for i in groups[0][1:] if runs[i].record.tags[_LAYOUTS] == first.tags[_LAYOUTS]]
    if paired:
        label = labels.difference(f"Paired difference from {markup.literal(names[0])}", first.objective)
        panels.append((label, [(i, values[i] - values[0]) for i in paired]))
    markup.warn_of_missing_fonts([*names, *(label for label, _ in panels)])
    row = max(_ROW, _HEIGHT_PER_CHARACTER * max(map(len, names)))
    heights = [row * len(rows) for _, rows in panels]
    with house_style():
        figure = new_figure(2 * COLUMN, sum(heights) + _MARGINS * len(panels), dpi=200)
        grid = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
        for axes, (label, rows) in zip(grid, panels, strict=True):
            _draw_rows(axes, rows, names)
            axes.set_xlabel(figures.fitted(figure, label, 9, 320))
            figures.choose_fonts([axes.xaxis.label, *axes.get_yticklabels()])
        if paired:
            grid[-1].axvline(0, color="black", linewidth=0.6)
        grid[0].set_title(_KEY, fontsize=8)
        figure.set_layout_engine("constrained")
    return figure


def save(store: Store, runs: Sequence[StoredRun], names: Sequence[str]) -> Path:
    """Write the picture among the store's reports, or into a temporary folder if the store is read-only."""
    name = f"compare-{identity.digest([run.record.run_id for run in runs])[:8]}.png"
    location, draft = store.location, store.scratch() / name
    with location.guarded(), house_style():
        save_png(draw(runs, names), draft)
        folder = (
            Path(tempfile.mkdtemp(prefix="compare-")) if location.stand_in else location.folder / "reports"
        )
        folder.mkdir(exist_ok=True)
        renew(folder / name, draft)
    return folder / name


def _draw_rows(axes: Axes, rows: Sequence[Row], names: Sequence[str]) -> None:
    palette, ticks = seaborn.color_palette("colorblind", len(names)), []
    for place, (number, values) in enumerate(rows):
        feasible, mean = values[~np.isnan(values)], estimate(values)
        remark = labels.infeasible(len(values) - len(feasible), len(values))
        name = labels.listed(markup.literal(names[number]), remark)
        ticks.append(figures.fitted(axes.figure, name, 8, _NAME_WIDTH))
        if len(feasible):
            seaborn.violinplot(
                x=feasible, y=np.full(len(feasible), place), orient="y", native_scale=True, cut=0,
                inner="quart", color=palette[number], alpha=0.6, linewidth=0.6, ax=axes,
            )  # fmt: skip
            axes.errorbar(mean.mean, place, xerr=mean.half, fmt="o", color="black", markersize=3, capsize=2)
    axes.xaxis.set_major_formatter(figures.Numbers())
    axes.set_yticks(range(len(rows)), ticks)
    axes.set_ylim(len(rows) - 0.5, -0.5)
