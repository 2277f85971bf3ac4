"""A study: one YAML file that names the points of one figure."""

import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal

from pinchcast import bundled
from pinchcast.config import identity
from pinchcast.config.composition import yaml_file
from pinchcast.config.composition.compose import Composer
from pinchcast.config.composition.overrides import key_of, slot_of, tidy
from pinchcast.errors import UsageError
from pinchcast.formats.userfile import file_of
from pinchcast.settings import convert, describe, suggest
from pinchcast.studies.added import Added, Formula, added_curve
from pinchcast.studies.choices import STYLE_KEYS, Choices, style_of
from pinchcast.studies.points import Point
from pinchcast.studies.sweeps import Planned, check_used, compose_all

Plot = Literal[
    "rate",
    "bound",
    "theory",
    "convergence",
    "time",
    "misplaced",
    "value_at_outage",
    "outage",
    "cdf",
    "heatmap",
]
MEANS_ALONG_X = ("rate", "bound", "misplaced")  # plots that may get a panel of feasibility
_OWN_AXIS = ("convergence", "time", "cdf")  # plots whose horizontal axis is not a key
log = logging.getLogger("pinchcast")


@dataclass(frozen=True)
class Study(Choices):
    """A list for the key ``x`` spans the axis. Each curve overrides ``config``, and may have a label."""

    name: str
    path: Path
    config: dict[str, Any]
    curves: list[dict[str, Any]]  # those that are simulated
    title: str
    added: Sequence[Added] = ()  # the curves of functions and files
    figure: int | None = None  # its place among the paper's figures; None if it is not the paper's
    x: str | None = None
    y: str | None = None  # the key along which the rows of a heat map run
    plot: Plot = "rate"
    note: str = ""

    def __post_init__(self) -> None:
        self.check(heat_map=self.plot == "heatmap", log_y=self.plot == "outage")
        if self.infeasible_value is not None and self.plot not in ("rate", "bound", "heatmap"):
            raise UsageError("infeasible_value needs `plot: rate`, bound or heatmap: remove it.")
        if not self.feasibility and self.plot not in MEANS_ALONG_X:
            raise UsageError("feasibility needs `plot: rate`, bound or misplaced: remove it.")
        styles = [style_of(curve) for curve in self.curves]
        if self.plot == "heatmap" and (self.added or any(styles)):
            raise UsageError("a heat map has no lines: remove function, data, line, marker and color.")
        if not self.curves:
            raise UsageError("no curve is simulated: add one to `curves`, such as `- {label: Simulation}`.")
        taken = [(curve.get("label"), each.panel) for curve in self.curves for each in self.added]
        for each in self.added:
            if (each.label, each.panel) in taken:
                raise UsageError(f"two curves are called {each.label}: give each its own label.")
            taken.append((each.label, each.panel))
        for curve in self.curves:
            if "x" in curve and (self.plot != "time" or curve["x"] not in map(key_of, curve)):
                raise UsageError(
                    "a curve's own x needs `plot: time`, and must name a key that the curve sets: correct "
                    "x, or remove it."
                )
        for key in self.config.keys() & {"label", "function", "data", *STYLE_KEYS}:
            raise UsageError(f"{key} belongs to a curve, as in `curves: [{{{key}: {self.config[key]}}}]`.")
        keys = {key_of(str(key)) for each in (self.config, *self.curves) for key in each}
        if self.plot not in _OWN_AXIS and self.x not in keys:
            raise UsageError(f"x={self.x} must name a key that `config:` gives a list of values.")
        if (self.plot == "heatmap") != (self.y is not None):
            raise UsageError("`plot: heatmap` and `y` go together: y names the second key, such as `y: K`.")
        if self.y is not None and (self.y == self.x or self.y not in map(key_of, map(str, self.config))):
            raise UsageError(f"y={self.y} must name a second key that `config:` gives a list of values.")

    def axis_of(self, curve: dict[str, Any]) -> str | None:
        """The key along which a curve runs: its own ``x``, or else the study's."""
        return curve.get("x", self.x)

    @property
    def is_bundled(self) -> bool:
        """Whether it comes with pinchcast."""
        return self.path.parent == bundled.folder("experiments")


# The type of each key that a study's file may have besides its config and curves. Study checks ``names``.
_NO_FIELDS = ("name", "path", "config", "curves", "added")
_FIELDS = {each.name: each.type for each in fields(Study) if each.name not in _NO_FIELDS} | {"names": Any}


def available() -> dict[str, Path]:
    """The bundled studies and those in ./experiments, by name."""
    folders = (Path("experiments").resolve(), bundled.folder("experiments"))
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.yaml"))}


def of_paper() -> list[Study]:
    """The studies behind the paper's figures, in its order."""
    studies = [load(str(path)) for path in bundled.folder("experiments").glob("*.yaml")]
    return sorted((study for study in studies if study.figure), key=lambda study: study.figure or 0)


def load(name: str) -> Study:
    """A study by its name or its file."""
    known = available()
    path = known.get(name, Path(name)).resolve()
    if not path.is_file():
        raise UsageError(f"{name} is neither a study nor a file. {suggest(name, known)}")
    data, _ = yaml_file.read(path)
    if not isinstance(data, dict) or not isinstance(data.get("config"), dict):
        raise UsageError(f"{name} is not a study: it needs a `config:` block of keys and values.")
    config, curves = data.pop("config"), data.pop("curves", None) or [{}]
    if not isinstance(curves, list) or not all(isinstance(curve, dict) for curve in curves):
        raise UsageError(f"{name}: curves must be a list such as [{{L: 100}}, {{L: 1000}}].")
    try:
        for key in data:
            if key not in _FIELDS:
                raise UsageError(f"{key} is unknown. {suggest(str(key), [*_FIELDS, 'config', 'curves'])}")
        given = {key: convert(key, value, _FIELDS[key]) for key, value in data.items()}
        given.setdefault("title", path.stem)
        simulated, added = [], []
        for curve in curves:
            convert("label", curve.get("label"), str | None)
            if "function" in curve or "data" in curve:
                added.append(added_curve(curve, path.parent))
            else:
                simulated.append(curve)
        return Study(name=path.stem, path=path, config=config, curves=simulated, added=added, **given)
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None


def plan(studies: Sequence[Study], overrides: Sequence[str], composer: Composer) -> list[tuple[Study, Point]]:
    """Compose and check every point. The user's overrides win; a list sets the axis or adds curves."""
    overrides = tidy(overrides)
    typed = set(map(key_of, overrides))
    planned, every = [], []
    for study in studies:
        try:
            curves = [
                compose_all(composer, _spanned(study, each, overrides, composer)) for each in study.curves
            ]
            jobs = [job for curve in curves for job in curve]
            check_used(jobs, apart=typed)
            _check(study, jobs, typed, composer.tree(overrides).options)
            points = _points(study, curves)
            _check_curves(study, points, typed)
        except UsageError as error:
            raise UsageError(f"In the study {study.name}, {error}") from None
        every += jobs
        planned += [(study, point) for point in points]
    check_used(every)
    return planned


def _spanned(
    study: Study, curve: dict[str, Any], overrides: Sequence[str], composer: Composer
) -> list[list[str]]:
    """The overrides of each job of a curve."""
    drawing = ("label", "x", *STYLE_KEYS)
    values = {str(key): value for key, value in (study.config | curve).items() if key not in drawing}
    own = {key_of(key): _override(study, key, value, study.axis_of(curve)) for key, value in values.items()}
    given = {key_of(override): override for override in overrides}
    chosen = list(dict.fromkeys([*(given.get(key, each) for key, each in own.items()), *overrides]))
    if not {"experiment", "++experiment"} & set(map(slot_of, chosen)):
        chosen.append(f"++experiment={json.dumps(study.name, ensure_ascii=False)}")
    return composer.expand(chosen, multirun=True)


def _check(study: Study, jobs: list[Planned], typed: set[str], options: Callable[[str], list[str]]) -> None:
    """Refuse a figure that could not be drawn from these jobs."""
    for job in jobs:
        if study.plot == "theory":
            from pinchcast.theory import closed_forms

            if not job.request.job.max_min:
                raise UsageError("plot: theory needs objective=min_rate: set that, or use `plot: rate`.")
            closed_forms.pass_approximation(job.request.job.system)
        if study.plot == "outage" and job.request.config.get("target_rate") is None:
            raise UsageError("plot: outage needs a target_rate for every curve, such as `target_rate: 5`.")
        place = job.place(study.x)
        if study.y and (place is None or not job.texts([study.y])):
            raise UsageError(f"plot: heatmap needs the keys {study.x} and {study.y} in every curve.")
        if study.log_x and study.plot not in _OWN_AXIS and (isinstance(place, str) or (place or 0) < 0):
            raise UsageError(f"log_x cannot show {describe({str(study.x): place})}: give numbers from 0 up.")
        for key, path in job.composed.replaced.items():
            is_plugins_default = Path(path).parent.name == key.partition(".")[0]  # as in conf/algo/NAME.yaml
            if key not in typed and not is_plugins_default:
                log.warning("%s in %s is not used, because the study %s sets it.", key, path, study.name)
    drawn = {job.request.job.algorithm.name for job in jobs}
    drawn |= {name for job in jobs for name in job.request.job.baseline_names}
    if study.plot not in (*_OWN_AXIS, "heatmap"):
        drawn |= {place for job in jobs if isinstance(place := job.value(study.x), str)}
    for name in study.names.keys() - {"bound", *drawn}:
        if name not in (*options("algo"), *options("baseline")):
            raise UsageError(f"names has {name}, which is unknown. {suggest(str(name), ['bound', *drawn])}")
        log.warning("The study %s gives a name to %s, which does not run in it.", study.name, name)


def _check_curves(study: Study, points: list[Point], typed: set[str]) -> None:
    """Refuse a line that could not be drawn. Each function is computed now, and each file is read."""
    styles = [point.style for point in points]
    has_line = any(style.get("dashes") is not None or style.get("marker") == "" for style in styles)
    text = next((point.x for point in points if isinstance(point.x, str)), None)
    if text is not None and study.plot not in _OWN_AXIS and (study.added or has_line):
        raise UsageError(
            f"{study.x}={text} is no number, so the figure has only markers: remove line, function and data "
            "from the curves."
        )
    for each in study.added:
        if not each.beside(points):
            raise UsageError(
                f"{each} has no panel of its own for {describe(each.panel)}: remove that key from it."
            )
        if isinstance(each, Formula):
            if study.plot in _OWN_AXIS:
                raise UsageError(f"{each} needs a key along x, which `plot: {study.plot}` lacks: use data.")
            for key in typed & each.keys.keys():
                raise UsageError(f"the curve of {each} sets {key}, so change {key} in the study's file.")
        each.values(study.x or "", points)


def _points(study: Study, curves: list[list[Planned]]) -> list[Point]:
    axes = [study.axis_of(curve) for curve in study.curves]
    apart = _apart([job for jobs in curves for job in jobs], axes) + ([study.y] if study.y else [])
    found: dict[str, Point] = {}
    labels: dict[str, str | None] = {}  # of the first curve with those values
    for curve, jobs, x in zip(study.curves, curves, axes, strict=True):
        within, style = _apart(jobs, [*axes, study.y]), style_of(curve)
        for job in jobs:
            values, label = job.texts(apart), curve.get("label")
            if label and within:  # a list has made several curves of this one
                label = f"{label}, {describe(job.texts(within))}"
            if labels.setdefault(repr(values), label) != label:
                values["label"] = label or ""
            point = Point(request=job.request, x=job.place(x), curve=values, label=label, style=style, axis=x)
            place = identity.digest([identity.config_hash(job.request.job), point.x, values])
            if found.setdefault(place, point).style != style:
                raise UsageError("two curves differ only in their style: give each a label, or delete one.")
    return list(found.values())


def _apart(jobs: list[Planned], axes: list[str | None]) -> list[str]:
    """The keys other than the ``axes`` in which the jobs were given different values."""
    keys = dict.fromkeys(key for job in jobs for key in job.composed.typed if key not in axes)
    return [key for key in keys if len({job.composed.typed.get(key) for job in jobs}) > 1]


def _override(study: Study, key: str, value: Any, x: str | None) -> str:
    def text(item: Any) -> str:
        if key == "users" and file_of(beside := study.path.parent / str(item)).is_file():
            return "'" + str(beside).replace("'", "\\'") + "'"
        if isinstance(item, str):
            return item
        return json.dumps(item, separators=(",", ":"), default=str).replace('"', "")

    if isinstance(value, dict):
        raise UsageError(f"write the options of {key} with dots, such as {key}.{next(iter(value), 'x')}.")
    spans = key_of(key) in (x, study.y) and isinstance(value, list)
    return f"{key}=" + ",".join(map(text, value if spans else [value]))
