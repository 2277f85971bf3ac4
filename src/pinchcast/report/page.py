"""The HTML report: one file with the figures, the claims and every point's hash."""

import base64
import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2

from pinchcast.config import provenance
from pinchcast.report import figures, panels, tables
from pinchcast.settings import describe
from pinchcast.simulation.summary import estimate
from pinchcast.studies import claims
from pinchcast.studies.checks import CLOSE, Axis, break_even
from pinchcast.studies.curves import Measured
from pinchcast.studies.study import Study


@dataclass(frozen=True)
class Section:
    """A study and what came of it."""

    study: Study
    points: list[Measured]
    failures: list[str]

    @property
    def findings(self) -> list[str]:
        """Numbers that are read off the curves."""
        measures = self.study.plot == "misplaced" and self.study.x == "position_error_mm"
        return break_even(Axis("position_error_mm", self.points)) if measures else []


def write(sections: Sequence[Section], overrides: Sequence[str], folder: Path) -> list[claims.Judged]:
    """Write each study's figure, report.html and claims.csv; return the judged claims."""
    shown = []
    for section in sections:
        study, image = section.study, None
        if section.points:
            figures.save(panels.build(study.plot, study.x, section.points), folder / study.name)
            image = base64.b64encode((folder / f"{study.name}.png").read_bytes()).decode()
        shown.append((section, image, [_row(study, point) for point in section.points]))
    whole = [section for section in sections if section.study.is_bundled and not section.failures]
    judged = claims.judge({each.study.name: Axis(each.study.x or "", each.points) for each in whole})
    if judged:
        _write_claims(judged, folder / "claims.csv")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        sections=shown, claims=judged, overrides=overrides, close=CLOSE, interval=tables.interval,
        version=provenance.code_version(), environment=provenance.environment(),
    )  # fmt: skip
    (folder / "report.html").write_text(page, encoding="utf-8")
    return judged


def as_text(section: Section) -> list[str]:
    """A study's title, points and findings, as lines for the terminal."""
    rows = [_row(section.study, point) for point in section.points]
    columns = [*dict.fromkeys(key for row in rows for key in row if key != "hash"), "hash"]
    table = tables.aligned([columns, *([row.get(key, "-") for key in columns] for row in rows)])
    return [f"{section.study.name}: {section.study.title}", *([table] if rows else []), *section.findings]


def _row(study: Study, point: Measured) -> dict[str, str]:
    samples = point.summary.samples
    place = {study.x: point.x} if study.x and point.x is not None else {}
    rate = estimate(point.rate())
    row = {"point": describe(point.curve | place), "layouts": str(len(point.rate()))}
    row |= {"PASS": tables.interval(rate.mean, rate.half), "bound": tables.number(samples["bound"].mean())}
    if study.plot == "misplaced":
        row["misplaced"] = tables.number(samples["misplaced_mean"].mean())
    row |= {name: tables.number(point.rate(name).mean()) for name in point.job.baselines}
    return row | {"hash": point.run.record.hash}


def _write_claims(judged: Sequence[claims.Judged], path: Path) -> None:
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["source", "claim", "verdict", "evidence"])
        writer.writerows(map(figures.as_text, (c.source, c.text, c.outcome, c.evidence)) for c in judged)
