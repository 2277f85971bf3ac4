"""The data of a figure: its panels and lines. The PDF, LaTeX and CSV files are all written from it."""

import dataclasses
import functools
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pinchcast.report import line_styles, markup
from pinchcast.report.labels import typed

Limits = tuple[float, float]
Ticks = dict[float, str]
log = logging.getLogger("pinchcast")


@dataclass(frozen=True, kw_only=True)
class Line:
    """One curve with its 95% intervals, whose ends are nan where there is none."""

    entry: line_styles.Entry
    x: Sequence[Any]
    y: Sequence[float]
    low: Sequence[float]
    high: Sequence[float]
    hashes: Sequence[str]
    notes: Sequence[str] = ()  # in a heat map, what else there is to say about each point
    covered: Sequence[float] = ()  # the share of the layouts behind each mean


@dataclass(frozen=True, kw_only=True)
class Trace:
    """A line as it lies on its axes."""

    x: np.ndarray
    y: np.ndarray  # nan where a log axis cannot show it
    low: np.ndarray
    high: np.ndarray
    look: line_styles.Look
    bars: bool  # whether the intervals are bars and not a band
    marks: list[int]  # the points that get a marker


@dataclass(frozen=True, kw_only=True)
class Panel:
    """One pair of axes."""

    x_label: str
    y_label: str
    lines: list[Line]
    title: str = ""
    log_x: bool = False
    log_y: bool = False
    x_limits: Limits | None = None
    y_limits: Limits | None = None
    bands: bool = True  # whether the picture shows the intervals
    steps: bool = False  # each value holds until the next
    shares: bool = False  # y is a probability, with binomial intervals
    rows: Sequence[float] | None = None  # the x that a table lists, if not all

    @functools.cached_property
    def values(self) -> list[Any]:
        """Every x, rising if all are numbers."""
        values = list(dict.fromkeys(x for line in self.lines for x in line.x))
        return values if any(isinstance(x, str) for x in values) else sorted(values)

    @functools.cached_property
    def categorical(self) -> bool:
        """Whether x is text."""
        return any(isinstance(x, str) for x in self.values)

    @functools.cached_property
    def whole_x(self) -> bool:
        """Whether ticks belong on whole numbers only."""
        return not self.categorical and all(x == int(x) for x in self.values)

    @functools.cached_property
    def x_ticks(self) -> Ticks | None:
        """None leaves them to the plotting program."""
        if self.categorical:
            return {place: markup.literal(typed(x)) for x, place in self._places.items()}
        if not self.log_x:
            return None
        positive = [x for x in self.values if x > 0]
        low, high = self.x_limits or (positive[0] / 1.2, positive[-1] * 1.2)
        if 0 not in self._places:
            return _log_ticks(low, high)
        return {self._places[0]: "0"} | _log_ticks(max(low, positive[0] / 1.2), high)

    @functools.cached_property
    def crowded(self) -> bool:
        """Whether the names along x are too long to stand side by side."""
        return self.categorical and len(self.values) * max(len(typed(x)) for x in self.values) > 50

    @functools.cached_property
    def x_range(self) -> Limits | None:
        """None leaves it to the plotting program."""
        return (-0.5, len(self.values) - 0.5) if self.categorical else self.x_limits

    @functools.cached_property
    def y_range(self) -> Limits | None:
        """None leaves it to the plotting program."""
        if self.y_limits or not self.log_y:
            return self.y_limits
        low, high = self._positive_y
        return (self._zero or low) / 1.5, high * 1.3

    @functools.cached_property
    def y_ticks(self) -> Ticks | None:
        """None leaves them to the plotting program."""
        if self._zero and self.y_range:
            return {self._zero: "0"} | _log_ticks(self._positive_y[0] / 2, self.y_range[1])
        return _log_ticks(*self.y_range) if self.log_y and self.y_range else None

    def trace(self, line: Line, look: line_styles.Look) -> Trace:
        """Along text, the lines stand side by side. A zero that a log axis has no place for keeps its bar."""
        x = np.array([self._places.get(value, value) for value in line.x], dtype=float)
        y = np.array(line.y, dtype=float)
        low, high = np.where(self.bands, (line.low, line.high), np.nan)
        if self.log_y and self.y_range:
            floor = self._zero or self.y_range[0] / 2
            y = np.where(y > 0, y, np.where(y == 0, self._zero or np.nan, np.nan))
            low, high = np.maximum(low, floor), np.maximum(high, floor)
        if self.categorical:
            place = next(i for i, each in enumerate(self.lines) if each is line)
            x += (place - (len(self.lines) - 1) / 2) * min(0.12, 0.7 / len(self.lines))
            look = dataclasses.replace(look, dashes=None)
        bars = look.dashes is None or np.isfinite(line.y).sum() == 1 or (self.log_y and not self.steps)
        marks = list(range(0, len(x), 1 if bars or len(x) <= 16 else len(x) // 8))
        if self.steps:
            marks = sorted(
                {min(len(x) - 1, int(np.searchsorted(line.y, q))) for q in (0.1, 0.3, 0.5, 0.7, 0.9)}
            )
        return Trace(x=x, y=y, low=low, high=high, look=look, bars=bars, marks=marks)

    @functools.cached_property
    def _positive_y(self) -> Limits:
        """The range of the values and their intervals' upper ends, as far as they are above 0."""
        ends = [end for line in self.lines for end in (*line.y, *line.high) if end > 0] or [1.0]
        return min(ends), max(ends)

    @functools.cached_property
    def _zero(self) -> float | None:
        """Where a zero goes on a log y axis without given limits: below the rest, at a tick of its own."""
        if not self.log_y or self.y_limits or self.steps or not any(0 in line.y for line in self.lines):
            return None
        low, high = self._positive_y
        return low / max(3, 2 * (high / low) ** 0.08)

    @functools.cached_property
    def _places(self) -> dict[Any, float]:
        """Where those x go that are no coordinates: text, and a zero on a log axis."""
        if self.categorical:
            return {x: place for place, x in enumerate(self.values)}
        return {0: self.values[1] / 3} if self.log_x and self.values[0] == 0 else {}


@dataclass(frozen=True, kw_only=True)
class Options:
    """What a study, or a call of ``plot``, says about its figure. None leaves a choice to the figure."""

    x_label: str | None = None
    y_label: str | None = None
    x_limits: Limits | None = None
    y_limits: Limits | None = None
    log_x: bool | None = None
    log_y: bool | None = None
    bands: bool = True
    infeasible_value: float | None = None  # what an infeasible layout counts as; None leaves it out
    names: Mapping[str, str] = field(default_factory=dict)  # of baselines, algorithms and ``bound``

    @staticmethod
    def of(study: object) -> "Options":
        """From a study's fields of the same names."""
        given = {each.name: getattr(study, each.name, None) for each in dataclasses.fields(Options)}
        chosen: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
        return Options(**chosen)

    def applied(self, panel: Panel) -> Panel:
        """The panel with these choices, as far as its numbers allow."""
        chosen = {key: each for key, each in vars(self).items() if each is not None and hasattr(panel, key)}
        panel = dataclasses.replace(panel, **chosen)
        if panel.categorical and (self.log_x or self.x_limits):
            log.warning("log_x and x_limits are not used, because the values of x are not all numbers.")
        elif self.log_x and (panel.values[0] < 0 or panel.values[-1] == 0):
            log.warning("log_x is not used, because x is %s at one point.", typed(panel.values[0]))
        positive_x = not panel.categorical and panel.values[0] >= 0 and panel.values[-1] > 0
        if panel.log_y and self.y_limits and self.y_limits[0] <= 0:
            log.warning("The y axis is linear, because y_limits start at %s.", typed(self.y_limits[0]))
        return dataclasses.replace(
            panel,
            log_x=panel.log_x and positive_x and (panel.x_limits or (1,))[0] > 0,
            log_y=panel.log_y and (panel.y_limits or (1,))[0] > 0,
        )

    @property
    def without_y(self) -> "Options":
        """The choices for a further panel, which shows another quantity along the same x."""
        return dataclasses.replace(self, y_label=None, y_limits=None, log_y=None)

    def entry(self, scheme: str, usual: line_styles.Entry) -> line_styles.Entry:
        """A scheme's legend entry under its chosen name."""
        name = self.names.get(scheme) or self.names.get(scheme.partition(" ")[0])
        return dataclasses.replace(usual, name=name) if name else usual


def legend(panels: Sequence[Panel]) -> dict[str, line_styles.Look]:
    """The look of each label of a figure."""
    looks = line_styles.distinct([line.entry for panel in panels for line in panel.lines])
    if all(panel.categorical for panel in panels):  # along text, the markers are not joined
        return {label: dataclasses.replace(look, dashes=None) for label, look in looks.items()}
    return looks


def _log_ticks(low: float, high: float) -> Ticks:
    """Powers of ten, or over a short range the round numbers between them too."""
    span = math.log10(high / low)
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1, 1 + int(span // 9))
    if span > 2:
        return {10.0**p: rf"\(10^{{{p}}}\)" for p in powers if low <= 10.0**p <= high}
    steps = (1, 2, 5) if span > 0.8 else (1, 1.5, 2, 3, 4, 5, 6, 8)
    found = [x for p in powers for step in steps if low <= (x := step * 10.0**p) <= high]
    digits = max(3, 2 - math.floor(math.log10(span)))  # enough to tell the ends apart
    return {x: f"{x:.{digits}g}" for x in (found if len(found) > 1 else (low, high))}
