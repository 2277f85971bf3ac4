"""Writes a figure's files into the store's reports, unless they are there already."""

import contextlib
import functools
import hashlib
import importlib.metadata
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from pinchcast.config import identity
from pinchcast.formats.files import renew
from pinchcast.report import fonts
from pinchcast.report.chart import Options, Panel
from pinchcast.report.charts import panels
from pinchcast.report.charts.heat_maps import HeatMap
from pinchcast.report.render import sheets
from pinchcast.studies.checks import ERRORS
from pinchcast.studies.curves import Measured, measured
from pinchcast.studies.points import Point
from pinchcast.studies.sweeps import Sweep
from pinchcast.tracking.store import Store
from pinchcast.tracking.stored import StoredRun

ENDINGS = (".pdf", ".png", ".csv", ".tex", ".table.tex")
_SOURCES = (
    "report/**/*.py",
    "report/math_commands.txt",
    "numerals.py",
    "studies/*.py",
    "simulation/outage.py",
    "simulation/rescoring.py",
    "theory/closed_forms.py",
)


def sweep(store: Store, x: str, planned: Sequence[Point], runs: Sequence[StoredRun | None]) -> Path:
    """The plot of a sweep over ``x``, which each of its runs gets too. Returns the PNG file."""
    points = measured(planned, runs)
    kinds = [] if x == "target_rate" else ["misplaced" if x in ERRORS else "bound"]
    if any("value_at_outage_mean" in point.run.record.metrics for point in points):
        kinds.insert(0, "value_at_outage")
    if _targets(points):
        kinds.append("outage")
    return _of_sweep(
        store, "sweep", points, x, lambda: [p for kind in kinds for p in panels.build(kind, x, points)]
    )


def heat_maps(store: Store, planned: Sweep, runs: Sequence[StoredRun | None]) -> Path:
    """The same for the heat maps over a sweep's ``grid``. A job that failed has no run."""
    x, y = planned.grid
    others = [key for key in planned.swept if key != x]
    every = [job.point(job.place(x), others) for job in planned.jobs]
    points, failed = measured(every, runs), [point for point, run in zip(every, runs, strict=True) if not run]
    build = functools.partial(panels.build_heat_maps, x, y, points, failed, Options())
    return _of_sweep(store, "heatmap", points, (x, y, [(point.x, point.curve) for point in failed]), build)


def _targets(points: Sequence[Measured]) -> list[float]:
    return [target for point in points if (target := point.request.execution.target_rate) is not None]


def _of_sweep(
    store: Store, file: str, points: Sequence[Measured], choices: object, build: Callable[[], Sequence[Panel]]
) -> Path:
    name = f"sweep-{identity.digest([point.run.record.hash for point in points] + _targets(points))[:8]}"
    stem = store.location.folder / "reports" / name / file

    def attach(draft: Path) -> None:
        for record in {point.run.record.run_id: point.run.record for point in points}.values():
            store.attach(record, Path(f"{draft}.png"), name)

    keep(store, stem, points, choices, build, attach)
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
    runs = [(p.run.record.run_id, p.x, p.curve, p.label, p.style, _targets([p])) for p in points]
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


def write(figure: Sequence[Any], stem: Path) -> None:
    """Write ``stem`` with each of the ENDINGS."""
    from pinchcast.report.render import figures, pgfplots

    draw, picture = figures.draw, pgfplots.picture
    if isinstance(figure[0], HeatMap):
        from pinchcast.report.render.heat_map import draw, picture  # type: ignore[assignment]  # seaborn is slow
    figures.save(drawn := draw(figure, dpi=300), stem)
    sheets.write_csv(figure, Path(f"{stem}.csv"))
    Path(f"{stem}.tex").write_text(picture(figure, drawn), encoding="utf-8")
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
    versions = [importlib.metadata.version(name) for name in ("matplotlib", "seaborn")]
    return hashlib.sha256(source).hexdigest() + repr(versions)
