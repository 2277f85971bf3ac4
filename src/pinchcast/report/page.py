"""The report of some studies: their figures, the claims and every point's hash, as HTML and as text."""

import base64
import collections
import shutil
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
import numpy as np

from pinchcast.config.fingerprint import provenance
from pinchcast.formats.files import renew
from pinchcast.numerals import number
from pinchcast.report import labels, markup
from pinchcast.report.chart import Options, Panel
from pinchcast.report.charts import panels
from pinchcast.report.charts.readings import baselines_in, leading, nominal
from pinchcast.report.publish import ENDINGS, keep
from pinchcast.report.render.sheets import write_rows
from pinchcast.report.text import tables
from pinchcast.report.ui.descriptions import Plot, of_plots
from pinchcast.settings import describe
from pinchcast.simulation.outage import achieved, name_for
from pinchcast.studies import claims
from pinchcast.studies.checks import CLOSE, Axis, break_even
from pinchcast.studies.curves import Measured
from pinchcast.studies.points import Point
from pinchcast.studies.study import Study
from pinchcast.tracking.store import Store


@dataclass(frozen=True)
class Section:
    """A study and what came of it."""

    study: Study
    points: list[Measured]
    failures: list[tuple[Point, str]]  # each with its cause

    @property
    def axis(self) -> Axis:
        """The points along the study's key."""
        return Axis(self.study.x or "", self.points)

    @property
    def findings(self) -> list[str]:
        """Numbers that are read off the curves."""
        note = tables.carrier_note([point.run.record for point in self.points])
        return [markup.plain(finding) for finding in break_even(self.axis)] + note

    @property
    def table(self) -> list[list[str]]:
        """A header, and a row for each point. The hash comes last."""
        every = panels.shown_metrics(self.points, self.study.infeasible_value)
        mark, names = tables.star(every), baselines_in(*every)
        header = ["point", "layouts", f"PASS{mark}"]
        rows = [
            [self._name(point), str(point.job.sampling.realizations), tables.mean(metrics, leading(metrics))]
            for point, metrics in zip(self.points, every, strict=True)
        ]

        def column(title: str, cells: list[str]) -> None:
            if set(cells) != {"-"}:
                for row, cell in zip([header, *rows], [title, *cells], strict=True):
                    row.append(cell)

        objectives = [markup.plain(labels.quantity(point.job.goal)) for point in self.points]
        if len(set(objectives)) > 1:
            column("objective", objectives)
        shown = {name: markup.plain(self.study.names.get(name) or tables.heading(name)) for name in names}
        for name in names:
            column(shown[name] + mark, [number(m.get(f"{leading(m, name)}_mean")) for m in every])
        column(f"gain{mark}", [tables.mean(m, "gain", "+") for m in every])
        if mark:
            column("PASS", [number(m.get(f"{nominal(m)}_mean")) for m in every])
        column("bound", [number(m.get("bound_mean")) for m in every])
        for name in ("", *names):
            counts = [_infeasible(point, name) for point in self.points]
            column(f"{shown.get(name, 'PASS')} infeasible{mark}", counts)
        for kind in dict.fromkeys(kinds := [name_for(point.job.goal) for point in self.points]):
            own = [m if each == kind else {} for m, each in zip(every, kinds, strict=True)]
            for name in ("", *names):
                column(f"{shown.get(name, 'PASS')} {kind}{mark}", [tables.outage(m, name) for m in own])
        column("hash", [point.run.record.hash for point in self.points])
        return [header, *rows]

    @property
    def notes(self) -> list[str]:
        """What the table's marks mean, and where the curves come from that it does not list."""
        every = [point.metrics for point in self.points]
        goals = {markup.plain(labels.quantity(p.job.goal)): p.job.goal for p in self.points}
        notes = [
            f"{quantity}: {'lower' if goal.lower_is_better else 'higher'} is better."
            for quantity, goal in goals.items()
        ]
        if any("gain_mean" in metrics for metrics in every):
            notes.append("gain: the paired gain of PASS over the best baseline. ± is a 95% interval.")
        if (value := self.study.infeasible_value) is not None:
            notes.append(f"An infeasible layout counts as {value:g}.")
        elif any(_infeasible(p, name) != "-" for p in self.points for name in ("", *p.job.baseline_names)):
            notes.append("Each mean is over that scheme's feasible layouts only.")
        if tables.star(every):
            notes.append(tables.UNDER_ERROR)
        if any("target_rate" in metrics for metrics in every):
            notes += dict.fromkeys(tables.outage_note(every, goal) for goal in goals.values())
        return notes + [f"{markup.plain(each.label)}: from {each}." for each in self.study.added]

    def figure(self) -> Sequence[Panel]:
        """The panels of the study's figure."""
        study, options = self.study, Options.of(self.study)
        if study.x and study.y:
            failed = [point for point, _ in self.failures]
            return panels.build_heat_maps(study.x, study.y, self.points, failed, options)
        return panels.build(study.plot, study.x, self.points, options, study.added)

    def _name(self, point: Measured) -> str:
        unsaid = ("label", "baseline")  # the columns show the baselines
        settings = describe({key: value for key, value in point.settings.items() if key not in unsaid})
        return f"{markup.plain(point.label)}: {settings}".removesuffix(": ") if point.label else settings


def stem_of(reports: Path, study: str, suffix: str) -> Path:
    """Where a study's files are, whichever other studies run with it. ``suffix`` marks overrides."""
    return reports / f"{study}{suffix}" / study


def draw(store: Store, section: Section, reports: Path, suffix: str) -> Path:
    """Write a study's files, unless they are up to date. Returns their path without an ending."""
    study, failed = section.study, [point.settings for point, _ in section.failures]
    added = [(each, each.values(study.x or "", section.points)) for each in study.added]
    choices = study.plot, study.x, study.y, Options.of(study), failed, added

    def attach(draft: Path) -> None:
        for ending in ENDINGS:
            store.attach(section.points[-1].run.record, Path(f"{draft}{ending}"), "study")

    keep(store, stem := stem_of(reports, study.name, suffix), section.points, choices, section.figure, attach)
    return stem


def publish(
    store: Store, sections: Sequence[Section], overrides: Sequence[str], folder: Path, suffix: str
) -> list[claims.Judged]:
    """Write each study's files, and into ``folder`` their copies, report.html and claims.csv.

    Returns the judged claims.
    """
    drawn, draft = [section for section in sections if section.points], store.scratch()
    images = {}
    for section in drawn:
        stem = draw(store, section, folder.parent, suffix)
        with store.location.guarded():
            images[section.study.name] = base64.b64encode(Path(f"{stem}.png").read_bytes()).decode()
            if stem.parent != folder:
                for ending in ENDINGS:
                    shutil.copyfile(f"{stem}{ending}", draft / f"{stem.name}{ending}")
    of_plots(store, [_plot_of(section) for section in drawn])
    judged = claims.judge({each.study.name: each.axis for each in sections if each.study.is_bundled})
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["plain"] = markup.plain
    template = environment.from_string(Path(__file__).with_name("report.html").read_text(encoding="utf-8"))
    with store.location.guarded():
        page = template.render(
            sections=[(section, images.get(section.study.name)) for section in sections],
            claims=judged,
            overrides=overrides,
            close=CLOSE,
            version=provenance.code_version(),
            environment=provenance.environment(),
        )
        (draft / "report.html").write_text(page, encoding="utf-8")
        if judged:
            rows = [(claim.source, claim.text, claim.outcome, claim.evidence) for claim in judged]
            write_rows([("source", "claim", "verdict", "evidence"), *rows], draft / "claims.csv", "utf-8-sig")
        folder.mkdir(parents=True, exist_ok=True)
        for path in draft.iterdir():
            renew(folder / path.name, path)
    return judged


def as_text(section: Section) -> list[str]:
    """A study's title, points and findings, as lines for the terminal."""
    table = [tables.aligned(section.table)] if section.points else []
    title = f"{section.study.name}: {markup.plain(section.study.title)}"
    return [title, *table, *section.notes, *section.findings]


def claims_as_text(judged: Sequence[claims.Judged]) -> list[str]:
    """The verdicts, with the reason for each but "holds", as lines for the terminal."""
    lines = []
    for claim in judged:
        lines.append(f"{claim.outcome:<13} {claim.source}: {claim.text}")
        if claim.outcome != "holds":
            lines.append(textwrap.indent(textwrap.fill(claim.evidence, 100), " " * 16))
    counts = collections.Counter(claim.outcome for claim in judged)
    held, failed, unclear = counts["holds"], counts["fails"], counts["inconclusive"]
    total = f"Of {len(judged)} claims, {held} hold, {failed} fail and {unclear} are inconclusive"
    rest = f"; {counts[claims.NOT_JUDGED]} are not judged." if counts[claims.NOT_JUDGED] else "."
    return [*lines, "", total + rest] if judged else []


def _infeasible(point: Measured, baseline: str) -> str:
    if baseline not in ("", *point.job.baseline_names):
        return "-"
    return str(np.isnan(achieved(point.summary, baseline)).sum() or "-")


def _plot_of(section: Section) -> Plot:
    records = [point.run.record for point in section.points]
    return Plot(records, f"study/{section.study.name}.png", section.study)
