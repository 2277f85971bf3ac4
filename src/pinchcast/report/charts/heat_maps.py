"""Arranges the metrics of runs over two keys as heat maps of the value and of the gain."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinchcast.report import labels, line_styles
from pinchcast.report.chart import Line, Options, Panel
from pinchcast.report.charts import readings
from pinchcast.report.charts.readings import Reading, share_of
from pinchcast.studies.points import grouped

_NOT_RUN = "–"
_PLAIN_POWERS = range(-2, 6)  # numbers of these sizes need no exponent
Cell = Callable[[Reading], tuple[str, str]]  # the stem of a reading's metric, and a note on it


@dataclass(frozen=True, kw_only=True)
class HeatMap(Panel):
    """A panel whose lines are the rows of a grid, from the lowest up. ``y_label`` names their numbers."""

    row_label: str
    row_names: Sequence[str]
    centred: bool = False  # whether the colour scale is centred on zero
    lower_is_better: bool = False

    @property
    def heading(self) -> str:
        """The text above the map."""
        return f"{self.title}: {self.y_label}"

    @functools.cached_property
    def cells(self) -> np.ndarray:
        """(rows, columns) the means; NaN where there is none."""
        return np.array(self._grid(lambda line: line.y, math.nan))

    def texts(self, notes: bool = True, means: bool = True) -> list[list[str]]:
        """What stands in each cell: its mean, and below that its note. A star stands in for a note."""
        style = ("+" if self.centred else "") + _number_format(self.cells[np.isfinite(self.cells)])

        def written(y: float, note: str) -> str:
            mean = format(y, style) if means and np.isfinite(y) else ""
            mean = mean.replace("e-0", "e-").replace("e+0", "e")
            return (f"{mean}\n{note}".strip() if notes else mean + "*" * bool(note)).replace("-", "−")

        return self._grid(lambda line: list(map(written, line.y, line.notes)), _NOT_RUN)

    def _grid(self, column: Callable[[Line], Sequence[Any]], missing: Any) -> list[list[Any]]:
        rows = [dict(zip(line.x, column(line), strict=True)) for line in self.lines]
        return [[row.get(x, missing) for x in self.values] for row in rows]


def _number_format(values: np.ndarray) -> str:
    """Enough digits to tell the values apart."""
    largest = np.abs(values).max(initial=0) or 1.0
    spread, power = np.ptp(values) if len(values) else 0, math.floor(math.log10(largest))
    last = min(power - 2, math.floor(math.log10(spread)) - 1 if spread > 1e-9 * largest else power)
    return f".{max(-last, 2 if power < 2 else 0)}f" if power in _PLAIN_POWERS else f".{power - last}e"


def build(x: str, y: str, read: Sequence[Reading], options: Options) -> list[HeatMap]:
    """For each objective, a map of the value for each setting of the other keys, and then those of the gain.

    ``y`` is among the keys of each reading's ``curve``. A reading without metrics is a job that failed.
    """
    maps, read = [], [readings.counting_infeasible(reading, options.infeasible_value) for reading in read]
    for alike in grouped(read, lambda reading: readings.quantity_of(reading.objective)):
        objective = alike[0].objective
        values = _maps(x, y, alike, options, readings.value_label(alike), _value)
        maps += [dataclasses.replace(each, lower_is_better=objective.lower_is_better) for each in values]
        if names := readings.baselines_in(*(reading.metrics for reading in alike)):
            first = options.entry(names[0], line_styles.baseline(names[0]))
            label = f"Gain over {'the best baseline' if names[1:] else first.name}"
            if readings.under_error(alike):
                label += " under error"
            gains = _maps(x, y, alike, options, labels.difference(label, objective), _gain)
            maps += [dataclasses.replace(each, centred=True) for each in gains]
    return [each for each in maps if any(any(row) for row in each.texts())]


def _maps(x: str, y: str, read: Sequence[Reading], options: Options, label: str, cell: Cell) -> list[HeatMap]:
    """One map for each curve that is left when ``y`` does not tell curves apart."""
    placed = [
        dataclasses.replace(r, x=(r.x, r.curve[y]), curve={k: v for k, v in r.curve.items() if k != y})
        for r in read
    ]
    x_label, row_label = options.x_label or labels.axis(x), options.y_label or labels.axis(y)
    new_map = functools.partial(HeatMap, x_label=x_label, y_label=label, row_label=row_label)
    maps = []
    for curve, entry in readings.entries(placed, options):
        names = list(dict.fromkeys(reading.x[1] for reading in curve))
        with contextlib.suppress(ValueError):  # text keeps its order
            names = sorted(names, key=float)
        rows = []
        for name in names:
            row = [dataclasses.replace(r, x=r.x[0]) for r in curve if r.x[1] == name]
            rows.append(_row(entry.qualified(labels.variant({y: name})), row, cell))
        maps.append(new_map(row_names=names, lines=rows, title=entry.label))
    return maps


def _row(entry: line_styles.Entry, row: Sequence[Reading], cell: Cell) -> Line:
    """Unlike a curve, a row keeps the points that have no mean, so that their notes can say why."""
    cells = [cell(reading) if reading.metrics else ("", "failed") for reading in row]
    stems, notes = zip(*cells, strict=True)
    y, low, high = (
        [reading.metrics.get(f"{stem}_{part}", math.nan) for reading, stem in zip(row, stems, strict=True)]
        for part in ("mean", "ci_low", "ci_high")
    )
    x, hashes = [reading.x for reading in row], [reading.hash for reading in row]
    return Line(entry=entry, x=x, y=y, low=low, high=high, hashes=hashes, notes=notes)


def _value(reading: Reading) -> tuple[str, str]:
    share = share_of(reading)
    note = "" if share == 1 else f"{min(max(share, 0.01), 0.99):.0%} feasible" if share else "infeasible"
    return readings.leading(reading.metrics), note


def _gain(reading: Reading) -> tuple[str, str]:
    """The gain is paired, so it covers only the layouts that both schemes solve."""
    shares = [share_of(reading, name) for name in readings.baselines_in(reading.metrics)]
    if not shares or reading.infeasible_value is not None or min(share_of(reading), *shares) == 1:
        return "gain", ""
    if "gain_mean" in reading.metrics:
        return "gain", "partial"
    return "gain", "PASS only" if share_of(reading) else "infeasible"
