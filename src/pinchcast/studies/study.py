"""A study: one YAML file that names the points of one figure."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import yaml

from pinchcast import bundled
from pinchcast.config import identity, schema
from pinchcast.config.compose import Composer, expand, key_of
from pinchcast.errors import UsageError
from pinchcast.settings import convert, flatten, suggest

Plot = Literal["rate", "bound", "theory", "convergence", "time", "misplaced"]
_FIELDS = {"title": str, "figure": int | None, "x": str | None, "plot": Plot, "note": str}


@dataclass(frozen=True)
class Study:
    """A list for the key ``x`` spans the axis. Each of the ``curves`` overrides ``config``."""

    name: str
    path: Path
    config: dict[str, Any]
    curves: list[dict[str, Any]]
    title: str
    figure: int | None = None  # its place among the paper's figures; None if it is not the paper's
    x: str | None = None
    plot: Plot = "rate"
    note: str = ""

    @property
    def is_bundled(self) -> bool:
        """Whether it comes with pinchcast."""
        return self.path.parent == bundled.folder("experiments")


@dataclass(frozen=True)
class Point:
    """One run of a study."""

    request: schema.Request
    x: Any  # None if the study, or this curve, has no axis
    curve: dict[str, str]  # the values that tell its curve from the others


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
    try:
        data = yaml.safe_load(path.read_bytes())
    except (OSError, yaml.YAMLError) as error:
        raise UsageError(f"{name} cannot be read: {' '.join(str(error).split())}") from None
    if not isinstance(data, dict) or not isinstance(data.get("config"), dict):
        raise UsageError(f"{name} is not a study: it needs a `config:` block of keys and values.")
    config, curves = data.pop("config"), data.pop("curves", None) or [{}]
    if not isinstance(curves, list) or not all(isinstance(curve, dict) for curve in curves):
        raise UsageError(f"{name}: curves must be a list such as [{{L: 100}}, {{L: 1000}}].")
    try:
        for key in data:
            if key not in _FIELDS:
                raise UsageError(f"{key} is unknown. {suggest(str(key), [*_FIELDS, 'config', 'curves'])}")
        fields: dict[str, Any] = {"title": path.stem} | {
            key: convert(key, value, _FIELDS[key]) for key, value in data.items()
        }
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None
    study = Study(path.stem, path, config, curves, **fields)
    if study.plot not in ("convergence", "time") and not any(study.x in each for each in (config, *curves)):
        raise UsageError(f"{name}: x={study.x} must name a key that `config:` gives a list of values.")
    return study


def plan(studies: Sequence[Study], overrides: Sequence[str], composer: Composer) -> list[tuple[Study, Point]]:
    """Compose and check every point. The user's overrides win; a list sets the axis or adds curves."""
    jobs = [
        [job for curve in each.curves for job in _jobs(each, curve, overrides, composer)] for each in studies
    ]
    used = {override for study_jobs in jobs for job in study_jobs for override in map(key_of, job)}
    for override in overrides:
        if key_of(override) not in used:
            raise UsageError(f"{override} is not an option of any algorithm in these studies.")
    return [
        (each, point)
        for each, own in zip(studies, jobs, strict=True)
        for point in _points(each, own, composer)
    ]


def _jobs(
    study: Study, curve: dict[str, Any], overrides: Sequence[str], composer: Composer
) -> list[list[str]]:
    own = {key: _override(study, str(key), value) for key, value in {**study.config, **curve}.items()}
    own |= {key_of(override): override for override in overrides}
    own.setdefault("experiment", f"experiment={study.name}")
    for key in [override.partition("=")[0] for override in overrides if override.startswith("algo.")]:
        chosen = expand([own["algo"]] if "algo" in own else [])[0]
        if key.split(".")[1] not in composer.compose(chosen)["algo"]:
            own.pop(key, None)  # it is for another curve's algorithm
    return expand(list(own.values()))


def _points(study: Study, jobs: list[list[str]], composer: Composer) -> list[Point]:
    try:
        requests = [composer.request(job) for job in jobs]
        for request in requests if study.plot == "theory" else ():
            from pinchcast.theory import closed_forms

            closed_forms.pass_approximation(request.job.system)
    except UsageError as error:
        raise UsageError(f"In the study {study.name}, {error}") from None
    typed = [{key_of(override): override.partition("=")[2] for override in job} for job in jobs]
    apart = [
        key for key in dict.fromkeys(k for t in typed for k in t) if len({t.get(key) for t in typed}) > 1
    ]
    found: dict[str, Point] = {}
    for request, values in zip(requests, typed, strict=True):
        label = {key: values[key] for key in apart if key != study.x and key in values}
        point = Point(request, value_of(request, study.x), label)
        found.setdefault(identity.digest([identity.config_hash(request.job), point.x, label]), point)
    return list(found.values())


def value_of(request: schema.Request, key: str | None) -> Any:
    """A request's value for a dotted key: a number if it is one, else text; None if it has none."""
    params = flatten(request.config)
    text = params.get(f"{key}.name", params.get(key or ""))
    return float(text) if text and re.fullmatch(r"-?[\d.]+(e[-+]?\d+)?", text) else text


def _override(study: Study, key: str, value: Any) -> str:
    def text(item: Any) -> str:
        if key == "users" and (beside := study.path.parent / str(item)).is_file():
            return str(beside)
        return (
            item
            if isinstance(item, str)
            else json.dumps(item, separators=(",", ":"), default=str).replace('"', "")
        )

    if isinstance(value, dict):
        raise UsageError(
            f"{study.name}: write the options of {key} with dots, such as {key}.{next(iter(value), 'x')}."
        )
    return f"{key}=" + ",".join(map(text, value if key == study.x and isinstance(value, list) else [value]))
