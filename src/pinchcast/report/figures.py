"""Draws panels one IEEE column wide, and writes their numbers."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from pinchcast.report.panels import Panel
from pinchcast.report.style import COLUMN, DASHES, new_figure, save_png

_MAX_LEGEND = 24


def save(panels: Sequence[Panel], stem: Path) -> None:
    """Write ``stem`` with the endings .pdf, .png and .csv."""
    lines = [line for panel in panels for line in panel.lines]
    variants = list(dict.fromkeys(line.variant for line in lines if line.variant))
    looks: dict[str, dict[str, Any]] = {}
    for line in lines:
        looks.setdefault(line.style.label, line.style.line())
    looks |= {v: {"color": "black", "linestyle": DASHES[n % len(DASHES)]} for n, v in enumerate(variants)}
    labels = list(looks)[:_MAX_LEGEND]
    columns = 2 if max(map(len, labels)) < 30 else 1
    height = 0.15 * math.ceil(len(labels) / columns) + (2.5 if len(panels) == 1 else 2.2 * len(panels))
    with new_figure(COLUMN, height) as figure:
        for axes, panel in zip(figure.subplots(len(panels), squeeze=False)[:, 0], panels, strict=True):
            _draw(axes, panel, variants)
        handles = [Line2D([], [], label=label, **looks[label]) for label in labels]
        figure.legend(handles=handles, loc="outside upper center", ncols=columns)
        figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})
        save_png(figure, Path(f"{stem}.png"), dpi=300)
    _write_numbers(panels, Path(f"{stem}.csv"))


def as_text(cell: object) -> object:
    """Keep a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _draw(axes: Axes, panel: Panel, variants: list[str]) -> None:
    for line in panel.lines:
        x = [value if isinstance(value, float | int) else str(value).replace("$", r"\$") for value in line.x]
        y, half = np.array(line.y), np.array(line.half)
        look = line.style.line(variants.index(line.variant) if line.variant else None)
        if all(isinstance(value, str) for value in x):
            look["linestyle"] = "none"
        if look["linestyle"] == "none" or len(x) == 1:
            axes.errorbar(x, y, half, fmt="none", ecolor=line.style.color, elinewidth=0.7, capsize=1.5)
        else:
            axes.fill_between(x, y - half, y + half, color=line.style.color, alpha=0.18, linewidth=0)
        axes.plot(x, y, markevery=max(1, len(x) // 10), zorder=3 if look["marker"] else 2, **look)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, title=panel.title)
    values = [value for line in panel.lines for value in line.x]
    if panel.log_x:
        axes.set_xscale("log")
    elif all(isinstance(value, float | int) and value == int(value) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    if panel.y_limits:
        axes.set_ylim(panel.y_limits)


def _write_numbers(panels: Sequence[Panel], path: Path) -> None:
    def plain(label: str) -> str:
        return label.replace(r"\$", "\0").replace("$", "").replace("\\sigma", "sigma").replace("\0", "$")

    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(
            ["panel", "quantity", "scheme", "variant", "axis", "x", "mean", "ci_low", "ci_high", "hash"]
        )
        for panel in panels:
            for line in panel.lines:
                labels = [
                    plain(text)
                    for text in (panel.title, panel.y_label, line.style.label, line.variant, panel.x_label)
                ]
                for x, y, half, config_hash in zip(line.x, line.y, line.half, line.hashes, strict=True):
                    band = ["", ""] if math.isnan(half) else [y - half, y + half]
                    writer.writerow(map(as_text, [*labels, x, y, *band, config_hash]))
