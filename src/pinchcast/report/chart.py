"""The data of a figure: its panels and lines. The PDF, LaTeX and CSV files are all written from it."""

import dataclasses
import functools
import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinchcast.report import line_styles, markup
from pinchcast.report.labels import listed, typed
from pinchcast.studies.choices import Choices, Limits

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
    notes: Sequence[str] = ()  # what else a table says about each point
    covered: Sequence[float] = ()  # the share of the layouts behind each mean
    fine: bool = False  # a function on a fine grid of x, which tables do not list
    steps: bool = False  # each value holds until the next

    @staticmethod
    def plain(entry: line_styles.Entry, x: Sequence[Any], y: Sequence[float], **more: Any) -> "Line":
        """A line without intervals."""
        blank = [math.nan] * len(x)
        more.setdefault("hashes", [""] * len(x))
        return Line(entry=entry, x=x, y=y, low=blank, high=blank, **more)

    @staticmethod
    def of_run(
        entry: line_styles.Entry, x: Sequence[Any], columns: Iterable[np.ndarray], run_hash: str, **more: Any
    ) -> "Line":
        """A line whose points all come from one run. ``columns`` are its y, low and high."""
        y, low, high = (column.tolist() for column in columns)
        return Line(entry=entry, x=x, y=y, low=low, high=high, hashes=[run_hash] * len(x), **more)


@dataclass(frozen=True, kw_only=True)
class Trace:
    """A line as it lies on its axes."""

    x: np.ndarray
    y: np.ndarray  # nan where a log axis cannot show it
    low: np.ndarray
    high: np.ndarray
    look: line_styles.Look
    bars: bool  # whether the intervals are bars and not a band
    steps: bool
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
    shares: bool = False  # y is a probability, with binomial intervals
    rows: Sequence[float] | None = None  # the x that a table lists, if not all
    rates: str = ""  # the axis, "x" or "y", that shows a rate, and so does not go below 0
    stacked_x: Sequence[Any] = ()  # the x of all panels that share this one's axis
    names: dict[str, str] = dataclasses.field(default_factory=dict)  # chosen labels for those x that are text

    def name_of(self, x: Any) -> str:
        """The label of one x on an axis of text."""
        return self.names.get(x) or markup.literal(typed(x))

    @property
    def heading(self) -> str:
        """The text above the panel. It names the curves of which a log axis shows no point."""
        unseen = [line.entry.label for line in self.lines if self.log_y and not np.greater(line.y, 0).any()]
        is_outage = self.shares and self.rows is None  # a CDF has rows
        remark = "No outage counted" if is_outage else "Never above 0"
        return listed(self.title, f"{remark}: {'; '.join(unseen)}" if unseen else "")

    @functools.cached_property
    def values(self) -> list[Any]:
        """Every x, rising if all are numbers."""
        values = list(dict.fromkeys([*self.stacked_x, *(x for line in self.lines for x in line.x)]))
        return values if any(isinstance(x, str) for x in values) else sorted(values)

    @functools.cached_property
    def listed_x(self) -> list[Any]:
        """The same without the fine grids of functions."""
        coarse = {x for line in self.lines if not line.fine for x in line.x}
        return [x for x in self.values if x in coarse]

    @functools.cached_property
    def categorical(self) -> bool:
        """Whether x is text."""
        return any(isinstance(x, str) for x in self.values)

    @functools.cached_property
    def whole_x(self) -> bool:
        """Whether ticks belong on whole numbers only."""
        return not self.categorical and all(x == int(x) for x in self.listed_x)

    @functools.cached_property
    def x_ticks(self) -> Ticks | None:
        """None leaves them to the plotting program."""
        if self.categorical:
            return {place: self.name_of(x) for x, place in self._places.items()}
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
        return self.categorical and len(self.values) * max(len(self.name_of(x)) for x in self.values) > 50

    @functools.cached_property
    def x_range(self) -> Limits | None:
        """None leaves it to the plotting program."""
        return (-0.5, len(self.values) - 0.5) if self.categorical else self.x_limits

    @functools.cached_property
    def y_range(self) -> Limits | None:
        """None leaves it to the plotting program."""
        if self.y_limits or not self.log_y:
            return self.y_limits
        measured = [line for line in self.lines if not line.fine]  # a function may fall far below them
        tops = [end for line in self.lines for end in (*line.y, *line.high) if end > 0] or [1.0]
        low = min((y for line in measured for y in line.y if y > 0), default=min(tops))
        if not self.shares:
            return low / 1.5, max(tops) * 1.3
        top = min(math.ceil(math.log10(max(tops))), 0)  # a probability spans whole decades
        return 10.0 ** min(math.floor(math.log10(low / 1.05)), top - 1), 1.15 * 10.0**top

    @functools.cached_property
    def y_ticks(self) -> Ticks | None:
        """None leaves them to the plotting program."""
        return _log_ticks(*self.y_range, self.decades) if self.log_y and self.y_range else None

    @functools.cached_property
    def decades(self) -> bool:
        """Whether y is a probability on a log axis that names the powers of ten, with a fine grid between."""
        low, high = self.y_range or (1, 1)
        return self.log_y and self.shares and high / low >= 10

    def trace(self, line: Line, look: line_styles.Look) -> Trace:
        """Along text, the lines stand side by side. A log axis leaves out a zero, and its interval."""
        x = np.array([self._places.get(value, value) for value in line.x], dtype=float)
        y = np.array(line.y, dtype=float)
        low, high = np.where(self.bands, (line.low, line.high), np.nan)
        if self.log_y and self.y_range:
            y, low, high = np.where(y > 0, (y, *np.maximum((low, high), self.y_range[0] / 2)), np.nan)
        if self.categorical:
            place = next(i for i, each in enumerate(self.lines) if each is line)
            x += (place - (len(self.lines) - 1) / 2) * min(0.12, 0.7 / len(self.lines))
            look = dataclasses.replace(look, dashes=None)
        bars = look.dashes is None or np.isfinite(line.y).sum() == 1 or (self.log_y and not line.steps)
        every = look.dashes is None or len(x) <= 16 or (bars and not line.fine)
        marks = list(range(0, len(x), 1 if every else len(x) // 8))
        if line.steps:
            places = (int(np.searchsorted(line.y, share)) for share in (0.1, 0.3, 0.5, 0.7, 0.9))
            marks = sorted({min(len(x) - 1, place) for place in places})
        return Trace(x=x, y=y, low=low, high=high, look=look, bars=bars, steps=line.steps, marks=marks)

    @functools.cached_property
    def _places(self) -> dict[Any, float]:
        """Where those x go that are no coordinates: text, and a zero on a log axis."""
        if self.categorical:
            return {x: place for place, x in enumerate(self.values)}
        return {0: self.values[1] / 3} if self.log_x and self.values[0] == 0 else {}


class Options(Choices):
    """A figure's choices, with their effect on its panels and its legend."""

    @staticmethod
    def of(choices: Choices) -> "Options":
        """From a study, which has further fields."""
        return Options(**{each.name: getattr(choices, each.name) for each in dataclasses.fields(Choices)})

    def applied(self, panel: Panel) -> Panel:
        """The panel with these choices, as far as its numbers allow."""
        chosen = {key: each for key, each in vars(self).items() if each is not None and hasattr(panel, key)}
        panel = dataclasses.replace(panel, **chosen)
        if panel.categorical and (self.log_x or self.x_limits):
            log.warning("log_x and x_limits are not used, because not all x values are numbers: remove them.")
        elif self.log_x and (panel.values[0] < 0 or panel.values[-1] == 0):
            log.warning(
                "One point has x = %s, which a log axis cannot show: remove log_x.", typed(panel.values[0])
            )
        if panel.log_y and self.y_limits and self.y_limits[0] <= 0:
            start = typed(self.y_limits[0])
            log.warning("The y axis is linear: for a log axis, start y_limits above 0, not at %s.", start)
        positive_x = not panel.categorical and panel.values[0] >= 0 and panel.values[-1] > 0
        log_x = panel.log_x and positive_x and (panel.x_limits or (1,))[0] > 0
        log_y = panel.log_y and (panel.y_limits or (1,))[0] > 0
        return dataclasses.replace(panel, log_x=log_x, log_y=log_y)

    @property
    def without_y(self) -> "Options":
        """The choices for a further panel, which shows another quantity along the same x."""
        return dataclasses.replace(self, y_label=None, y_limits=None, log_y=None)

    def entry(self, scheme: str, usual: line_styles.Entry) -> line_styles.Entry:
        """A scheme's legend entry under its chosen name."""
        name = self.names.get(scheme) or self.names.get(scheme.partition(" ")[0])
        return dataclasses.replace(usual, name=name) if name else usual


def stacked(panels: Sequence[Panel]) -> list[Panel]:
    """The panels, of which those with the same label along x have the same values and scale there."""
    result = []
    for panel in panels:
        alike = [each for each in panels if shares_x(each, panel)]
        panel = dataclasses.replace(panel, stacked_x=[x for each in alike for x in each.values])
        log_x = any(each.log_x for each in alike) and panel.values[0] >= 0
        result.append(dataclasses.replace(panel, log_x=log_x))
    return result


def shares_x(one: Panel, other: Panel) -> bool:
    """Whether two panels show the same quantity along x."""
    return (one.x_label, one.categorical) == (other.x_label, other.categorical)


def legend(panels: Sequence[Panel]) -> dict[str, line_styles.Look]:
    """The look of each label of a figure."""
    looks = line_styles.distinct([line.entry for panel in panels for line in panel.lines])
    if all(panel.categorical for panel in panels):  # along text, the markers are not joined
        return {label: dataclasses.replace(look, dashes=None) for label, look in looks.items()}
    return looks


def _log_ticks(low: float, high: float, decades: bool = False) -> Ticks:
    """Powers of ten, or over a short range the round numbers between them too."""
    span = math.log10(high / low)
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1, 1 + int(span // 9))
    if span > 2 or decades:
        return {10.0**p: rf"\(10^{{{p}}}\)" for p in powers if low <= 10.0**p <= high}
    steps = (1, 2, 5) if span > 0.8 else (1, 1.5, 2, 3, 4, 5, 6, 8)
    found = [x for p in powers for step in steps if low <= (x := step * 10.0**p) <= high]
    digits = max(3, 2 - math.floor(math.log10(span)))  # enough to tell the ends apart
    return {x: f"{x:.{digits}g}" for x in (found if len(found) > 1 else (low, high))}
