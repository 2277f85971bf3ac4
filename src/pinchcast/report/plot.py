"""A figure from the DataFrame of a sweep."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas
from matplotlib.figure import Figure

from pinchcast.config import schema
from pinchcast.config.job import Sampling
from pinchcast.errors import UsageError
from pinchcast.model.objective import Objective
from pinchcast.model.system import System
from pinchcast.report import labels
from pinchcast.report.chart import Limits, Options, Panel
from pinchcast.report.charts import heat_maps, readings
from pinchcast.report.charts.readings import Reading
from pinchcast.report.render import figures
from pinchcast.settings import convert, suggest
from pinchcast.studies.curves import prefixed, scheme_named
from pinchcast.studies.points import curves, grouped

_OTHER_KEYS = ("algo", "channel", "objective", "scenario", "baseline", "users", "target_rate", "label")


def plot(
    frame: pandas.DataFrame,
    x: str,
    y: str = "value",
    *,
    kind: Literal["lines", "heatmap"] = "lines",
    by: str | Sequence[str] | None = None,
    bound: bool = False,
    baselines: bool = True,
    bands: bool = True,
    feasibility: bool = True,
    infeasible_value: float | None = None,
    names: Mapping[str, str] | None = None,
    x_label: str | None = None,
    y_label: str | None = None,
    x_limits: Limits | None = None,
    y_limits: Limits | None = None,
    log_x: bool | None = None,
    log_y: bool | None = None,
) -> Figure:
    r"""Plot a sweep with its 95% intervals and its baselines. ``sweep`` has an example.

    Args:
        frame: Rows from ``pinchcast.sweep``. You may filter them, or join several sweeps.
        x: The column for the horizontal axis.
        y: "value" for the objective (under the position errors, if there are any), "rate" for the least rate,
            "outage", or any metric. Each objective gets a panel. If some layouts are infeasible, a further
            panel shows the share that is feasible.
        kind: "heatmap" draws heat maps of the value and the gain. ``y`` is then a second key, such as "K".
        by: Each combination of these columns gets a curve. The default is the other keys that vary.
            If the frame has a column ``label``, it names the curves.
        bound: True also draws the bound on the objective, where one is proven.
        baselines: False leaves out the baselines.
        bands: False hides the intervals.
        feasibility: False leaves out the panel with the share of feasible layouts.
        infeasible_value: What an infeasible layout counts as in the mean, such as 0 for a rate.
            None leaves such layouts out, and marks the means that cover under 75% of the layouts.
        names: Legend texts for algorithms, baselines and "bound", such as ``{"ao": "Proposed"}``.
        x_label: The horizontal axis's label: plain text, with mathematics between ``\(`` and ``\)``.
        y_label: The same for the vertical axis.
        x_limits: (low, high) of the horizontal axis.
        y_limits: The same for the vertical axis.
        log_x: Whether the horizontal axis is logarithmic; None keeps the plot's default.
        log_y: The same for the vertical axis.

    Returns:
        A matplotlib Figure, which ``savefig`` writes to a file. To add a line of your own, call
        ``axes.plot(x, y, label=...)`` on one of its ``axes``, and then ``axes.legend()``.
    """
    if not isinstance(frame, pandas.DataFrame) or frame.empty:
        raise UsageError("There is nothing to plot: give a DataFrame from pinchcast.sweep with some rows.")
    frame = frame.reset_index(drop=not any(frame.index.names))
    chosen = [by] if isinstance(by, str) else by
    row_keys = [y] if convert("kind", kind, Literal["lines", "heatmap"]) == "heatmap" else []
    if row_keys:
        if y == x or y not in _keys(frame) or x not in frame or frame[[x, y]].isna().any(axis=None):
            raise UsageError('A heat map needs two keys that every row has, such as x="N", y="K".')
        if bound:
            raise UsageError("A heat map cannot show the bound: leave out bound.")
    elif infeasible_value is not None and y != "value":
        raise UsageError(f'infeasible_value is a value of the objective, not of {y}: use y="value".')
    for column in (x, *(chosen or ())):
        if column not in frame:
            raise UsageError(f"The frame has no column {column}. {suggest(str(column), _keys(frame))}")
    read = _read(frame, x, [*(_varying(frame, x) if chosen is None else chosen), *row_keys], bool(baselines))
    options = Options(
        x_label=convert("x_label", x_label, str | None),
        y_label=convert("y_label", y_label, str | None),
        x_limits=convert("x_limits", x_limits, Limits | None),
        y_limits=convert("y_limits", y_limits, Limits | None),
        log_x=log_x,
        log_y=log_y,
        bands=convert("bands", bands, bool),
        feasibility=convert("feasibility", feasibility, bool),
        infeasible_value=convert("infeasible_value", infeasible_value, float | None),
        names=_names(dict(names or {}), frame, read, is_heat_map=bool(row_keys)),
    )
    options.check(heat_map=bool(row_keys))
    if row_keys:
        from pinchcast.report.render import heat_map  # seaborn is slow to import

        return heat_map.draw(heat_maps.build(x, y, read, options))
    panels, in_own_unit = [], y == "rate" or bool(readings.OF_OBJECTIVE.match(y))
    for group in grouped(read, lambda reading: in_own_unit and readings.quantity_of(reading.objective)):
        panel = _panel(x, y, group, options, bound)
        if panel.lines:
            panels.append(options.applied(panel))
        if in_own_unit:
            panels += readings.feasibility(x, group, options)
    if not panels:
        raise UsageError(f"There is nothing to plot: no row has both {x} and {y}.")
    return figures.draw(panels)


def _panel(x: str, y: str, read: list[Reading], options: Options, bound: bool) -> Panel:
    known = {key for reading in read for key in reading.metrics}
    stem, max_min = y.removesuffix("_mean"), all(each.objective.label == Objective.label for each in read)
    without_error = y == f"{stem}_mean" and y in known and not readings.under_error(read)
    if stem in ("value", "rate" if max_min else None) and (y == stem or without_error):
        return readings.values(x, read, options, bound=bound)
    is_known = y in known or f"{y}_mean" in known
    if not is_known and stem == "outage":
        raise UsageError("The frame holds no outage: give the sweep a target_rate, such as target_rate=5.")
    if not is_known:
        raise UsageError(f"The frame has no metric {y}. {suggest(y, (k for k in known if '_ci_' not in k))}")
    if bound and not max_min and not readings.OF_OBJECTIVE.match(y):
        raise UsageError(f'The bound is on the objective, not on {y}: use y="value", or leave out bound.')
    if stem == "outage":
        return readings.outages(x, read, options)
    if stem == "value_at_outage":
        return readings.values_at_outage(x, read, options)
    lines = readings.schemes(read, options, lambda _, name: prefixed(name, stem))
    lines += readings.bounds(read, options) if bound else []
    label = "Least rate (bit/s/Hz)" if y == "rate" else labels.axis(y)
    return readings.along(x, label, lines, rates="y" if "rate" in stem.split("_") else "")


def _keys(frame: pandas.DataFrame) -> list[str]:
    """The columns that are settings. Joining frames may have put some of them behind the metrics."""
    columns = [str(column) for column in frame.columns]
    front = columns[: columns.index("hash")] if "hash" in columns else []
    known = {*front, *schema.keys(System), *schema.keys(Sampling), *_OTHER_KEYS}
    return [column for column in columns if column in known or "." in column]


def _varying(frame: pandas.DataFrame, x: str) -> list[str]:
    """The keys that tell curves apart. Along a metric, such as the time, a curve is an algorithm."""
    keys = _keys(frame)
    keys = keys if x in keys else [key for key in keys if not key.startswith("algo.")]
    return [key for key in keys if key != x and frame[key].map(labels.typed).nunique() > 1]


def _read(frame: pandas.DataFrame, x: str, by: Sequence[str], baselines: bool) -> list[Reading]:
    rows = [
        {str(key): value for key, value in row.items() if np.ndim(value) or not pandas.isna(value)}
        for row in frame.astype(object).to_dict("records")
    ]
    numeric = all(_is_number(row[x]) for row in rows if x in row)
    hidden = () if baselines else tuple(f"{name}_" for name in readings.baselines_in(*rows))
    read = [
        Reading(
            x=None if x not in row else float(row[x]) if numeric else labels.typed(row[x]),
            curve={key: labels.typed(row[key]) for key in by if key in row and key != "label"},
            label=str(row["label"]) if "label" in row else None,
            scheme=scheme_named(
                str(row.get("algo", "")), {k.removeprefix("algo."): v for k, v in row.items()}
            ),
            hash=str(row.get("hash", number)),
            metrics={k: float(v) for k, v in row.items() if _is_number(v) and not k.startswith(hidden)},
            objective=_objective(row).titled(row.get("link", ""), "objective.weights" in row),
        )
        for number, row in enumerate(rows)
    ]
    unique: list[Reading] = []
    for curve in curves(read):
        places: dict[Any, Reading] = {}
        for reading in curve:
            if places.setdefault(reading.x, reading).hash != reading.hash:
                raise UsageError(
                    f"Several runs of one curve have {x}={labels.typed(reading.x)}: "
                    "filter the frame, or name the columns that tell them apart in by=."
                )
        unique += places.values()
    return unique


def _objective(row: Mapping[str, Any]) -> Objective:
    """What a row says of its objective. Rows of max-min say nothing."""
    if "objective_label" not in row:
        return Objective()
    label, unit = str(row["objective_label"]), str(row.get("objective_unit", ""))
    return Objective(label=label, unit=unit, lower_is_better=bool(row.get("lower_is_better")))


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _names(
    names: dict[str, str], frame: pandas.DataFrame, read: list[Reading], is_heat_map: bool
) -> dict[str, str]:
    known = {"bound", *readings.baselines_in(map(str, frame.columns))}
    known |= {name for reading in read for name in (reading.scheme, reading.scheme.partition(" ")[0]) if name}
    if not is_heat_map:
        known |= {reading.x for reading in read if isinstance(reading.x, str)}
    for name in names:
        if name not in known:
            raise UsageError(f"names has {name}, which is not in the frame. {suggest(str(name), known)}")
    return names
