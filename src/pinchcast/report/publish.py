"""Writes a figure's files into the store's reports, unless they are there already."""

import contextlib
import functools
import hashlib
import importlib.metadata
from collections.abc import Callable, Sequence
from pathlib import Path

from pinchcast.config import identity
from pinchcast.formats.files import renew
from pinchcast.report import fonts
from pinchcast.report.chart import Panel
from pinchcast.report.charts import panels
from pinchcast.report.render import sheets
from pinchcast.studies.checks import ERRORS
from pinchcast.studies.curves import Measured
from pinchcast.tracking.store import Store

ENDINGS = (".pdf", ".png", ".csv", ".tex", ".table.tex")
_SOURCES = (
    "report/**/*.py",
    "report/math_commands.txt",
    "numerals.py",
    "studies/curves.py",
    "simulation/outage.py",
    "simulation/rescoring.py",
    "theory/closed_forms.py",
)


def sweep(store: Store, x: str, points: Sequence[Measured]) -> Path:
    """The plot of a sweep over ``x``, which each of its runs gets too. Returns the PNG file."""
    targets = [point.target_rate for point in points if point.target_rate is not None]
    name = f"sweep-{identity.digest([point.run.record.hash for point in points] + targets)[:8]}"
    kinds = [] if x == "target_rate" else ["misplaced" if x in ERRORS else "bound"]
    kinds += ["outage"] if targets else []
    stem = store.location.folder / "reports" / name / "sweep"

    def attach(draft: Path) -> None:
        for record in {point.run.record.run_id: point.run.record for point in points}.values():
            store.attach(record, Path(f"{draft}.png"), name)

    keep(store, stem, points, x, lambda: [p for kind in kinds for p in panels.build(kind, x, points)], attach)
    return Path(f"{stem}.png")


def keep(
    store: Store,
    stem: Path,
    points: Sequence[Measured],
    choices: object,
    build: Callable[[], Sequence[Panel]],
    attach: Callable[[Path], None],
) -> None:
    """Write and attach the files of ``stem``, unless the same runs, choices and code made those there."""
    runs = [(p.run.record.run_id, p.x, p.curve, p.label, p.target_rate) for p in points]
    recipe, stamp = repr((runs, choices, _drawing_code())), stem.with_name(f".{stem.name}.drawn")
    recipe += repr(fonts.families(recipe))  # a newly installed font may have a label's characters
    with contextlib.suppress(OSError):  # it is not drawn yet, or another program has locked a file
        if stamp.read_bytes() == _seal(recipe, stem):
            return
    figure, draft = build(), store.scratch() / stem.name
    with store.location.guarded():
        write(figure, draft)
        attach(draft)
        seal = _seal(recipe, draft)
        stem.parent.mkdir(parents=True, exist_ok=True)
        for ending in ENDINGS:
            renew(Path(f"{stem}{ending}"), Path(f"{draft}{ending}"))
        stamp.write_bytes(seal)


def write(figure: Sequence[Panel], stem: Path) -> None:
    """Write ``stem`` with each of the ENDINGS."""
    from pinchcast.report.render import figures, pgfplots

    drawn = figures.save(figure, stem)
    sheets.write_csv(figure, Path(f"{stem}.csv"))
    Path(f"{stem}.tex").write_text(pgfplots.picture(figure, drawn), encoding="utf-8")
    Path(f"{stem}.table.tex").write_text(sheets.booktabs(figure), encoding="utf-8")


def _seal(recipe: str, stem: Path) -> bytes:
    """A digest that includes the figure's files, so a missing or changed file is written again."""
    files = [Path(f"{stem}{ending}") for ending in ENDINGS]
    content = b"".join(path.read_bytes() for path in files if path.is_file())
    return hashlib.sha256(recipe.encode() + content).hexdigest().encode()


@functools.cache
def _drawing_code() -> str:
    package = Path(__file__).parents[1]
    source = b"".join(path.read_bytes() for pattern in _SOURCES for path in sorted(package.glob(pattern)))
    return hashlib.sha256(source).hexdigest() + importlib.metadata.version("matplotlib")
