"""The names and descriptions of runs and experiments in MLflow's UI. What a user has written stays.

A command describes its runs and plots as it records them. ``catch_up`` describes those of older releases.
"""

import contextlib
import logging
import re
import urllib.parse
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

from pinchcast.config import identity
from pinchcast.errors import StoreError, UsageError
from pinchcast.report import markup
from pinchcast.report.text import tables
from pinchcast.report.ui.views import QUANTITY
from pinchcast.studies import study
from pinchcast.tracking import naming
from pinchcast.tracking.store import Record, Store
from pinchcast.tracking.store.record import NAME, NOTE, WRITTEN

_MOST_LINKS, _LONGEST_TEXT = 5, 400  # so that a description fits into a tag
# What starts Markdown, HTML, an emoji or an automatic link. The list of experiments shows a description's
# source, so harmless punctuation is left as it is.
_MARKUP = re.compile(r"^[^A-Za-z]|[&<>\[\]*`\\~@]|:(?=\S)|(?<=www)\.|(?<![a-z0-9])_|_(?![a-z0-9])", re.I)
_LINK = re.compile(r"\[[^\]]*\]\(#/experiments/[^)]*\)")
log = logging.getLogger("pinchcast")


@dataclass(frozen=True)
class Plot:
    """A picture of some runs."""

    records: Sequence[Record]
    path: str  # among the artifacts of each run of a sweep, or of a study's last run
    of_study: study.Study | None = None

    def link(self, record: Record) -> str:
        """The link to the picture from one of its runs."""
        return _link(self.records[-1] if self.path.startswith("study/") else record, self.path)


def of_run(store: Store, record: Record) -> None:
    """Describe a run that a command has just computed or reused."""
    with _or_warning():
        _describe_run(store, record, [])


def of_plots(store: Store, plots: Sequence[Plot]) -> None:
    """Link a command's plots from their runs, and make them the newest of their experiments."""
    links: dict[str, list[str]] = {}
    for plot in plots:
        for record in plot.records:
            links.setdefault(record.run_id, []).append(plot.link(record))
    for run_id, own in links.items():
        with _or_warning():
            _describe_run(store, store.get(run_id), own)  # read again, as the user may have edited it since
    for number in {record.experiment_id for plot in plots for record in plot.records}:
        with _or_warning():
            _describe_experiment(store, number, plots)


def catch_up(store: Store, records: Sequence[Record]) -> None:
    """Name the runs of one experiment by what tells them apart, and describe what no command has."""
    number, studies = records[0].experiment_id, []
    with _or_warning():
        if WRITTEN + NOTE not in store.experiments()[number].tags:
            plots = _found_plots(store, records)
            studies = [plot.link(records[0]) for plot in plots if plot.path.startswith("study/")]
            _describe_experiment(store, number, plots)
        for record, name in zip(records, naming.swept_first(records), strict=True):
            if name != record.name and (naming.is_generated(record) or WRITTEN + NAME in record.tags):
                store.tag_run(record, _unless_edited(record.tags, NAME, name, first=record.name))
            _describe_run(store, record, [] if WRITTEN + NOTE in record.tags else studies)


def escaped(text: str) -> str:
    """One line of Markdown that shows this text as it is."""
    line = naming.shortened(" ".join(text.split()), _LONGEST_TEXT)
    return _MARKUP.sub(lambda match: f"&#{ord(match[0])};", line)


@contextlib.contextmanager
def _or_warning() -> Iterator[None]:
    """The results count for more than their descriptions, and a server may let us read only."""
    try:
        yield
    except StoreError as error:
        log.warning("The results are stored, but their description in the UI was not written. %s", error)


def _found_plots(store: Store, records: Sequence[Record]) -> list[Plot]:
    """Each study's newest figure and the newest sweep's plot, without those that came with a reused run."""
    plots: dict[str, Plot] = {}
    for record in records:
        paths = store.attached_plots(record) if record.usable else []
        for other in store.records(record.hash) if paths and "reused_from" in record.tags else []:
            if other.run_id == record.tags["reused_from"]:
                paths = sorted(set(paths) - set(store.attached_plots(other)))
        for path in paths:
            if not path.startswith("study/"):
                plots.setdefault("sweep", Plot([record], path))
            elif path not in plots:
                plots[path] = Plot([record], path)
                with contextlib.suppress(UsageError):  # its file is in another folder
                    plots[path] = Plot([record], path, study.load(PurePosixPath(path).stem))
    return list(plots.values())


def _describe_experiment(store: Store, number: str, plots: Sequence[Plot]) -> None:
    about, others = [], []
    for plot in plots:
        if own := [record for record in plot.records if record.experiment_id == number]:
            if plot.of_study:
                title, note = (escaped(markup.plain(t)) for t in (plot.of_study.title, plot.of_study.note))
                about.append(f"{title}: {plot.link(own[-1])}\n\n{note}".strip())
            else:
                others.append(plot.link(own[-1]))
    if others:
        about.append(f"The newest plot: {', '.join(others[:_MOST_LINKS])}")
    if experiment := store.experiments().get(number):
        text = "\n\n".join(about[:_MOST_LINKS])
        store.tag_experiment(experiment, _unless_edited(experiment.tags, NOTE, text))


def _describe_run(store: Store, record: Record, links: list[str]) -> None:
    """Write three short lines, because MLflow folds a longer description away. ``links`` come first."""
    objective, note = record.objective, record.tags.get(NOTE, "")
    side = "lower" if objective.lower_is_better else "higher"
    quantity = markup.plain(f"{objective.title}{objective.in_unit}, {side} is better")
    tags = {QUANTITY: naming.shortened(quantity, _LONGEST_TEXT)}
    if record.usable:
        if record.address in note:
            earlier = _LINK.findall(note)
        else:  # it is not described yet, or it is a copy with the description of its original
            earlier = [_link(record, path) for path in store.attached_plots(record) if "study/" not in path]
        lines = [f"**{escaped(markup.plain(tables.headline(record)))}** ({escaped(quantity)})"]
        lines.append(f"`pinchcast reproduce {record.address}`, or the same with `show`")
        if links := list(dict.fromkeys(links + earlier))[:_MOST_LINKS]:
            lines.append(f"Plots of its sweeps or study: {', '.join(links)}")
        tags |= _unless_edited(record.tags, NOTE, "\n".join(lines))
    store.tag_run(record, tags)


def _unless_edited(tags: Mapping[str, str], key: str, text: str, first: str = "") -> dict[str, str]:
    """The tags that set ``key``, if it still holds what pinchcast last wrote, or else its ``first`` text."""
    untouched = identity.digest(tags.get(key, "")) == tags.get(WRITTEN + key, identity.digest(first))
    return {key: text, WRITTEN + key: identity.digest(text)} if text and untouched else {}


def _link(record: Record, path: str) -> str:
    page = f"#/experiments/{record.experiment_id}/runs/{record.run_id}/artifacts/{urllib.parse.quote(path)}"
    return f"[{escaped(PurePosixPath(path).name)}]({page})"
