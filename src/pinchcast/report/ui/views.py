"""The columns and the charts on which MLflow's UI opens a set of runs."""

import re
from collections.abc import Sequence
from typing import Any

from pinchcast.report.text import tables
from pinchcast.tracking.store import Record

QUANTITY = "quantity"  # the tag that says in words what the value is
_MOST_KEYS = 5  # more would push the rates off a screen
_WIDTHS = {"attributes.`Run Name`": 220, "tags.`config_hash`": 140, f"tags.`{QUANTITY}`": 330}  # pixels
_SECTION = "Results"


def view(records: Sequence[Record], value: str = "") -> dict[str, Any]:
    """The state of the runs' page, in MLflow's terms. ``value`` replaces the metric of the first chart."""
    keys, metrics = _swept(records), _metrics(records)
    tags = ["config_hash", QUANTITY] if "value_mean" in metrics else ["config_hash"]
    groups = {"params": keys, "metrics": metrics, "tags": tags}
    columns = [f"{group}.`{key}`" for group, own in groups.items() for key in own]
    x = next((key for key in keys if re.match(r"-?\d", records[0].params[key])), keys[0])
    plotted = [value or metrics[0], *(key for key in metrics if key.endswith("gain_mean"))]
    return {
        "selectedColumns": columns,
        "columnOrder": ["attributes.`Run Name`", "runDateAndNestInfo", *columns],
        "columnWidths": {column: max(70, 8 * len(column.split("`")[1]) + 20) for column in columns} | _WIDTHS,
        "compareRunCharts": _charts(x, plotted),
        "compareRunSections": [{"uuid": _SECTION, "name": _SECTION, "display": True, "columns": 2}],
        "isAccordionReordered": True,  # or MLflow would drop its own section, which has the other metrics
        "runsHiddenMode": "SHOW_ALL",  # or the charts would have only ten runs
    }


def _swept(records: Sequence[Record]) -> list[str]:
    """The keys in which the runs differ, the most recently swept first; or else the algorithm."""
    keys: dict[str, None] = {}
    for record in records[1:]:
        newest, other = tables.differences([records[0], record])
        keys |= dict.fromkeys(key for key in newest if key in records[0].params)
        if newest["algo"] != other["algo"]:
            keys["algo.name"] = None
    return list(keys)[:_MOST_KEYS] or ["algo.name"]


def _metrics(records: Sequence[Record]) -> list[str]:
    """The value, the bound and the gain."""
    present = {key for record in records for key in record.metrics}
    value = "value_mean" if any(record.objective.column == "value" for record in records) else "rate_mean"
    wanted = ("misplaced_mean", value, "bound_mean", "gain_mean")
    metrics = [key for key in wanted if key in present or key == value]
    if any(record.metrics.get("feasible_share", 1) < 1 for record in records):
        metrics.append("feasible_share")
    if "gain_mean" not in present:  # a run of format 1 has only the gain over each baseline
        metrics += sorted(key for key in present if key.endswith("_gain_mean"))
    return metrics


def _charts(x: str, metrics: Sequence[str]) -> list[dict[str, Any]]:
    """Each metric against the key ``x``, and then the convergence."""
    charts: list[dict[str, Any]] = [
        {"type": "SCATTER", "xaxis": {"type": "PARAM", "key": x}, "yaxis": {"type": "METRIC", "key": key}}
        for key in metrics
    ]
    charts.append({"type": "LINE", "metricKey": "convergence", "xAxisKey": "step", "lineSmoothness": 0})
    return [{"uuid": f"pinchcast-{i}", "metricSectionId": _SECTION} | chart for i, chart in enumerate(charts)]
