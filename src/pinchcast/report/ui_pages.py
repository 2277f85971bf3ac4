"""What MLflow's UI shows of the runs: their columns, names and descriptions.

It is derived from the store when ``ui`` starts, so recording does not wait for it, and old runs get it too.
"""

import json
import re
import urllib.parse
from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

from pinchcast.config import identity
from pinchcast.errors import UsageError
from pinchcast.report import markup
from pinchcast.report.text import tables
from pinchcast.studies import study
from pinchcast.tracking import naming
from pinchcast.tracking.store import Record, Store
from pinchcast.tracking.store.catalogue import Experiment
from pinchcast.tracking.store.record import NAME, NOTE, WRITTEN

VIEW = "pinchcast"
_QUANTITY = "quantity"  # the tag that says in words what the value is
_MOST_KEYS = 5  # more would push the rates off a screen
_MOST_LINKS, _LONGEST_TEXT = 5, 400  # so that a description fits into a tag
_WIDTHS = {"attributes.`Run Name`": 230, "tags.`config_hash`": 140, f"tags.`{_QUANTITY}`": 330}  # pixels
# What starts Markdown, HTML, an emoji or an automatic link. The list of experiments shows a description's
# source, so harmless punctuation is left as it is.
_MARKUP = re.compile(r"^[^A-Za-z]|[&<>\[\]*`\\~@]|:(?=\S)|(?<=www)\.|(?<![a-z0-9])_|_(?![a-z0-9])", re.I)


def view(records: Sequence[Record]) -> dict[str, Any]:
    """The state of the runs' table, in MLflow's terms."""
    shown = columns(records)
    order = ["attributes.`Run Name`", "runDateAndNestInfo", *shown]
    return {"selectedColumns": shown, "columnOrder": order, "columnWidths": _WIDTHS}


def columns(records: Sequence[Record]) -> list[str]:
    """The swept keys, the most recently swept first; the value, the bound and the gain; and the hash."""
    keys: dict[str, None] = {"algo.name": None}
    for record in records[1:]:
        keys |= dict.fromkeys(
            key for key in tables.differences([records[0], record])[0] if key in record.params
        )
    present = {key for record in records for key in record.metrics}
    value = "value_mean" if any(record.objective.column == "value" for record in records) else "rate_mean"
    metrics: list[str] = [
        key for key in ("misplaced_mean", value, "bound_mean", "gain_mean") if key in present
    ]
    if any(record.metrics.get("feasible_share", 1) < 1 for record in records):
        metrics.append("feasible_share")
    if "gain_mean" not in present:  # a run of format 1 has only the gain over each baseline
        metrics += sorted(key for key in present if key.endswith("_gain_mean"))
    tags = ["config_hash", _QUANTITY] if value == "value_mean" else ["config_hash"]
    groups = {"params": list(keys)[:_MOST_KEYS], "metrics": metrics, "tags": tags}
    return [f"{group}.`{key}`" for group, own in groups.items() for key in own]


def describe(store: Store, experiment: Experiment, records: Sequence[Record]) -> None:
    """Bring the tags of an experiment and of its runs up to date. What a user has written stays."""
    plots = {record.run_id: store.attached_plots(record) if record.usable else [] for record in records}
    every = [(record, path) for record in records for path in plots[record.run_id]]
    studies: dict[str, str] = {}  # the link to each study's newest figure, which only one of its runs holds
    for record, path in every:
        if path.startswith("study/"):
            studies.setdefault(PurePosixPath(path).stem, _link(record, path))
    about = [_about_study(name, link) for name, link in studies.items()]
    if sweeps := [_link(record, path) for record, path in every if not path.startswith("study/")]:
        about.append(f"Runs and sweeps from the command line or Python. The newest plot: {sweeps[0]}")
    wanted = {f"mlflow.sharedViewState.{VIEW}": json.dumps(view(records))}
    for key, text in (
        wanted | _unless_edited(experiment.tags, NOTE, "\n\n".join(about[:_MOST_LINKS]))
    ).items():
        if experiment.tags.get(key) != text:
            store.tag_experiment(experiment.id, key, text)
    for record, name in zip(records, naming.swept_first(records), strict=True):
        wanted = {_QUANTITY: _quantity(record)}
        if name != record.name and (naming.is_generated(record) or WRITTEN + NAME in record.tags):
            wanted |= _unless_edited(record.tags, NAME, name, first=record.name)
        if record.usable:
            links = [_link(record, path) for path in plots[record.run_id] if not path.startswith("study/")]
            wanted |= _unless_edited(record.tags, NOTE, _about_run(record, [*links, *studies.values()]))
        if changed := {key: text for key, text in wanted.items() if record.tags.get(key) != text}:
            store.tag_run(record, changed)


def escaped(text: str) -> str:
    """One line of Markdown that shows this text as it is."""
    line = naming.shortened(" ".join(text.split()), _LONGEST_TEXT)
    return _MARKUP.sub(lambda match: f"&#{ord(match[0])};", line)


def _unless_edited(tags: Mapping[str, str], key: str, text: str, first: str = "") -> dict[str, str]:
    """The tags that set ``key``, if it still holds what pinchcast last wrote, or else its ``first`` text."""
    untouched = identity.digest(tags.get(key, "")) == tags.get(WRITTEN + key, identity.digest(first))
    return {key: text, WRITTEN + key: identity.digest(text)} if text and untouched else {}


def _quantity(record: Record) -> str:
    objective = record.objective
    side = "lower" if objective.lower_is_better else "higher"
    return naming.shortened(
        markup.plain(f"{objective.label}{objective.in_unit}, {side} is better"), _LONGEST_TEXT
    )


def _about_run(record: Record, links: Sequence[str]) -> str:
    """Three lines, because MLflow folds a longer description away."""
    sizes = ", ".join(f"{key} = {record.params[key]}" for key in ("M", "N", "K", "realizations"))
    what = escaped(f"The algorithm {record.params['algo.name']} with {sizes}.")
    plots = f" Plots of its sweep or study: {', '.join(links[:_MOST_LINKS])}" if links else ""
    value = f"**{escaped(markup.plain(tables.headline(record)))}** ({escaped(_quantity(record))})"
    commands = " or ".join(f"`pinchcast {command} {record.address}`" for command in ("show", "reproduce"))
    return f"{what}{plots}\n{value}\n{commands}"


def _about_study(name: str, link: str) -> str:
    try:
        found = study.load(name)
    except UsageError:  # its file is in another folder
        return f"The study {escaped(name)}: {link}"
    return f"{escaped(markup.plain(found.title))}: {link}\n\n{escaped(markup.plain(found.note))}".strip()


def _link(record: Record, path: str) -> str:
    page = f"#/experiments/{record.experiment_id}/runs/{record.run_id}/artifacts/{urllib.parse.quote(path)}"
    return f"[{escaped(PurePosixPath(path).name)}]({page})"
