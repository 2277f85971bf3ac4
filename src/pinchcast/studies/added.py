"""The curves that a study adds to its simulations: a function of the system, or the points in a file."""

import contextlib
import dataclasses
import functools
import inspect
import itertools
import math
import numbers
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pinchcast.config import plugins, schema
from pinchcast.errors import UsageError
from pinchcast.formats.userfile import file_of
from pinchcast.formats.userfile.curve import read_curve
from pinchcast.model.system import System
from pinchcast.settings import describe
from pinchcast.studies.choices import STYLE_KEYS, Style, style_of
from pinchcast.studies.points import Point, curves

_PANEL_KEYS = ("scenario", "objective")
_GRID = 100  # about so many values of x make a smooth line


class Values(NamedTuple):
    """The points of one line."""

    curve: dict[str, str]  # the settings that tell it from other lines of the same function
    x: list[Any]
    y: list[float]


@dataclass(frozen=True, kw_only=True)
class Added:
    """A curve that is not simulated."""

    source: str  # module.function, or the file's name
    label: str
    style: Style
    panel: dict[str, str]  # the scenario or the objective of its panel, if it is not drawn in each

    def beside(self, points: Sequence[Point]) -> list[Point]:
        """Those of the points in whose panel it is drawn."""
        return [point for point in points if self.panel.items() <= point.curve.items()]

    def values(self, key: str, points: Sequence[Point]) -> list[Values]:
        """Its lines beside these points, which run along ``key``."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Data(Added):
    """The points in a file."""

    def __str__(self) -> str:
        return f"the file {file_of(self.source).name}"

    @functools.cached_property
    def columns(self) -> tuple[list[float], list[float]]:
        """x and y."""
        return read_curve(self.source)

    def values(self, key: str, points: Sequence[Point]) -> list[Values]:
        """One line, whatever is simulated."""
        return [Values({}, *self.columns)] if self.beside(points) else []


@dataclass(frozen=True, kw_only=True)
class Formula(Added):
    """A function of the system, and of ``target_rate`` if it has a parameter of that name."""

    keys: dict[str, Any]  # in which its systems differ from the simulated ones
    folder: Path  # of the study

    def __str__(self) -> str:
        return f"the function {self.source}"

    @functools.cached_property
    def function(self) -> Callable[..., Any]:
        """The function, which is imported when it is first needed."""
        try:
            function = plugins.function_of("a curve", self.source, (str(self.folder), str(Path.cwd())))
        except UsageError as error:  # its message names the key of a plug-in
            raise UsageError(str(error).replace("_target_=", "function=")) from None
        module = self.source.partition(".")[0]
        meant, found = self.folder / f"{module}.py", getattr(sys.modules[module], "__file__", None)
        if meant.is_file() and not (found and meant.samefile(found)):
            raise UsageError(f"Python already has a module called {module}, so rename {meant}.")
        return function

    def values(self, key: str, points: Sequence[Point]) -> list[Values]:
        """A line for each simulated curve."""
        takes_target = "target_rate" in inspect.signature(self.function).parameters
        usable = [*schema.keys(System), *(["target_rate"] if takes_target else [])]
        for name in (key, *self.keys):
            if name not in usable:
                raise UsageError(
                    f"{self} cannot depend on {name}: it gets only the system's keys, such as Pt_dbm or K, "
                    "and target_rate if it has a parameter of that name."
                )
        if key in self.keys:
            raise UsageError(f"the curve of {self} cannot set {key}: it spans the simulated values of x.")
        lines = []
        for curve in curves(self.beside(points)):
            systems, y = fine_grid(key, curve), []
            for x, system in systems.items():
                target = x if key == "target_rate" else curve[0].request.execution.target_rate
                target = self.keys.get("target_rate", target)
                given = {"target_rate": target} if takes_target and target is not None else {}
                try:
                    system = dataclasses.replace(system, **schema.pick(System, self.keys))
                    y.append(_value(self.function, system, **given))
                except (Exception, SystemExit) as error:
                    cause = error if isinstance(error, UsageError) else f"{type(error).__name__}: {error}."
                    raise UsageError(f"{self} fails at {describe({key: x})}: {cause}") from error
            own = {name: str(value) for name, value in self.keys.items()}
            lines.append(Values(curve[0].curve | own, list(systems), y))
        return lines


@functools.lru_cache(maxsize=10_000)  # a study is checked first, and drawn later
def _value(function: Callable[..., Any], system: System, **given: Any) -> float:
    found = function(system, **given)
    if isinstance(found, np.ndarray) and found.size == 1:
        found = found.item()
    if isinstance(found, bool) or not isinstance(found, numbers.Real) or not math.isfinite(found):
        raise UsageError(f"it returns {found!r:.60}, which is not one finite real number.")
    return float(found)


def added_curve(curve: dict[str, Any], folder: Path) -> Added:
    """The curve that names a ``function`` or ``data``, in a study that lies in ``folder``."""
    kind = "function" if "function" in curve else "data"
    source, known = curve[kind], (kind, "label", *STYLE_KEYS, *_PANEL_KEYS)
    keys = {str(key): value for key, value in curve.items() if key not in known}
    panel = {key: str(curve[key]) for key in _PANEL_KEYS if key in curve}
    common: dict[str, Any] = {"label": curve.get("label"), "style": style_of(curve), "panel": panel}
    if not isinstance(source, str) or (kind == "function" and not all(source.rpartition("."))):
        raise UsageError(f"{kind}={source} is not valid: write `function: module.name` or `data: file.csv`.")
    if kind == "function" and "data" not in keys:
        if common["style"].get("dashes", 0) is None and "marker" not in curve:
            raise UsageError(f"the curve of {source} has `line: none`, so it needs a marker.")
        common["label"] = common["label"] or f"{source.rpartition('.')[2]} {describe(keys)}".strip()
        return Formula(source=source, keys=keys, folder=folder, **common)
    if keys:
        raise UsageError(f"the curve of {source} cannot use {describe(keys)}: a file gives all its points.")
    common["label"] = common["label"] or file_of(source).stem
    return Data(source=str(folder / source) if file_of(folder / source).is_file() else source, **common)


def fine_grid(key: str, curve: Sequence[Point]) -> dict[Any, System]:
    """The systems of a simulated curve by their x, and those at many values in between.

    There are none in between if another key of the system follows x, as with ``Dy: ${Dx}``.
    """
    systems, first = {point.x: point.job.system for point in curve}, curve[0].job.system
    if len(systems) < 2 or not all(isinstance(x, float) for x in systems):
        return systems

    def at(x: float) -> System | None:
        with contextlib.suppress(UsageError):  # no system has this value
            return dataclasses.replace(first, **schema.pick(System, {key: x}))
        return None

    if key not in (*schema.keys(System), "target_rate") or any(at(x) != systems[x] for x in systems):
        return systems
    steps = [np.linspace(*ends, 2 + _GRID // len(systems)) for ends in itertools.pairwise(systems)]
    digits = 0 if isinstance(getattr(first, key, None), int) else 12
    places = sorted({*np.round(steps, digits)[:, 1:-1].ravel().tolist(), *systems})
    return {x: system for x in places if (system := at(x))}
