"""A figure as a pgfplots picture that holds its data. Its limits and ticks are those of the PDF."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cbook import pts_to_poststep
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D

from pinchcast.report import chart
from pinchcast.report.chart import Panel, Ticks, Trace
from pinchcast.report.fonts import pgf_path
from pinchcast.report.line_styles import Look
from pinchcast.report.markup import for_latex, latex_packages, plain
from pinchcast.report.render.figures import LONG_LEGEND
from pinchcast.report.render.style import house_style

_AXIS = (
    r"scale only axis, width=\columnwidth-56pt, height=0.52\columnwidth, unbounded coords=jump",
    r"grid=major, grid style={black!10}, tick pos=left, tick align=outside, scaled ticks=false",
    r"enlargelimits=false, clip mode=individual, clip marker paths=true",
    r"title style={yshift=-6pt, text width=\columnwidth-56pt, align=flush center}",
    r"xlabel style={text width=\columnwidth-56pt, align=flush center}",
    r"ylabel style={text width=0.6\columnwidth, align=flush center}",
)
_FACTOR_PLACES = {"x": "[anchor=north east, yshift=-13pt] at (1,0)", "y": "[anchor=south west] at (0,1)"}
_NO_TICKS = r"\empty"
_BEYOND = (-0.1, 1.1)  # how far paths reach, where the frame spans 0 to 1; TeX cannot reckon with far points
_NARROW = 0.01  # TeX's five digits cannot resolve a range that is a smaller share of its values


class _Scale:
    """Converts between an axis's values, shares of its length, and the numbers in the file."""

    def __init__(self, axis: Axis) -> None:
        self.limits = low, high = axis.get_view_interval()
        self.narrow = high - low < _NARROW * abs(high)
        self.log = axis.get_scale() == "log" and not self.narrow
        self._transform = axis.get_transform()
        self._start, self._end = self._transform.transform(self.limits)

    def shares(self, values: np.ndarray) -> np.ndarray:
        """0 at the lower limit and 1 at the upper."""
        return (self._transform.transform(values) - self._start) / (self._end - self._start)

    def written(self, shares: np.ndarray) -> list[str]:
        """The values at these shares. A narrow axis runs from 0 to 1, and only its ticks name the values."""
        values = self._transform.inverted().transform(self._start + shares * (self._end - self._start))
        if not self.log:
            values = np.where(abs(values) < 1e-12 * (self._end - self._start), 0, values)  # rounding errors
        return [f"{value:.7g}" for value in (shares if self.narrow else values)]


@house_style()  # the number of ticks depends on it
def picture(panels: Sequence[Panel], drawn: Figure) -> str:
    """The source of a ``tikzpicture`` that is one column wide. ``drawn`` shows the same panels."""
    panels, looks = chart.stacked(panels), chart.legend(panels)
    styles = {label: f"curve{number}" for number, label in enumerate(looks, 1)}
    lines = []
    for label, look in looks.items():
        lines += _style(styles[label], look)
    for number, (panel, axes) in enumerate(zip(panels, drawn.axes, strict=True)):
        body = []
        if number == 0:
            place = _legend_style(list(looks), axes)
            for label, style in styles.items():
                body.append(rf"\addlegendimage{{{style}}}\addlegendentry{{{{{for_latex(label)}}}}}")
        else:
            place = rf"at={{(panel{number - 1}.below south west)}}, anchor=above north west"
        traces = [(styles[n.entry.label], panel.trace(n, looks[n.entry.label])) for n in panel.lines]
        traces.sort(key=lambda each: bool(each[1].look.marker))  # curves with markers lie on top
        for part in (_intervals, _curve):
            body += [text for style, trace in traces for text in part(axes, style, trace)]
        lines += environment([f"name=panel{number}", place, *_axes(panel, axes)], body)
    return document(lines)


def environment(options: Sequence[str], body: Sequence[str]) -> list[str]:
    """The lines of one pair of axes."""
    return [r"\begin{axis}[", *(f"  {option}," for option in options), "]", *body, r"\end{axis}"]


def document(lines: Sequence[str]) -> str:
    """These lines as a picture, under a comment that names the packages it needs."""
    start = r"\begin{tikzpicture}[font=\footnotesize]", r"\pgfplotsset{compat=1.16}"
    source = "\n".join([*start, *lines, r"\end{tikzpicture}%", ""])
    return f"% Needs {latex_packages(source, 'pgfplots')}. \\input it in a figure.\n{source}"


def _style(name: str, look: Look) -> list[str]:
    """A colour, a marker in matplotlib's shape, and a style, all under one name."""
    lines = [rf"\definecolor{{{name}}}{{HTML}}{{{look.color[1:].upper()}}}"]
    options = [f"color={name}", "line width=0.9pt", f"mark={name if look.marker else 'none'}"]
    if look.marker:
        marker = MarkerStyle(look.marker)
        to_points = marker.get_transform() + Affine2D().scale(look.size)
        shape = pgf_path(marker.get_path().transformed(to_points), "pt")
        lines.append(rf"\pgfdeclareplotmark{{{name}}}{{{''.join(shape)}\pgfusepathqfillstroke}}")
        options.append(f"mark options={{solid, line width=0.5pt, fill={'white' if look.hollow else name}}}")
    if look.dashes is None:
        options.append("only marks")
    elif look.pattern:
        lengths = (f"{'off' if i % 2 else 'on'} {length}pt" for i, length in enumerate(look.pattern))
        options.append(f"dash pattern={' '.join(lengths)}")
    return [*lines, rf"\pgfplotsset{{{name}/.style={{{', '.join(options)}}}}}"]


def _legend_style(labels: list[str], first: Axes) -> str:
    """Above the first panel. Its cells have a fixed width, so it fits the column in any font."""
    longest = max(len(plain(label)) for label in labels)
    columns = 3 if longest <= 12 else 2 if longest <= 30 or len(labels) >= LONG_LEGEND else 1
    width = rf"{1 / columns:.2f}\columnwidth-28pt"
    rows = first.get_title().count("\n") + bool(first.get_title() or first.yaxis.get_offset_text().get_text())
    return (
        f"legend columns={math.ceil(len(labels) / columns)}, transpose legend, legend cell align=left, "
        f"legend style={{at={{(1,1)}}, anchor=south east, yshift={3 + 12 * rows}pt, draw=none, "
        rf"inner sep=0pt, nodes={{font=\scriptsize, inner sep=1.5pt, text width={width}, "
        "text depth={}, align=flush left}}"  # with a fixed depth, a second line would cover the next entry
    )


def _axes(panel: Panel, axes: Axes) -> list[str]:
    texts = {"xlabel": panel.x_label, "ylabel": panel.y_label, "title": panel.heading}
    options = [*_AXIS, *(f"{key}={{{{{for_latex(text)}}}}}" for key, text in texts.items() if text)]
    options += axis_options("x", axes.xaxis, panel.x_ticks) + axis_options("y", axes.yaxis, panel.y_ticks)
    if panel.decades:
        scale = _Scale(axes.yaxis)
        between = ",".join(scale.written(scale.shares(np.array(axes.yaxis.get_minorticklocs())))) or _NO_TICKS
        options.append(f"minor ytick={{{between}}}, yminorgrids, minor grid style={{black!6}}")
    if panel.crowded:
        options.append("xticklabel style={rotate=35, anchor=north east, text width=60pt, align=flush right}")
    return options


def axis_options(name: str, axis: Axis, ticks: Ticks | None) -> list[str]:
    """The limits, the ticks, and the factor that the ticks share."""
    scale, formatter, places = _Scale(axis), axis.get_major_formatter(), axis.get_majorticklocs()
    labels = np.array(list(ticks.values()) if ticks else formatter.format_ticks(list(places)))
    shares = scale.shares(places.astype(float))
    shown = abs(shares - 0.5) < 0.5 + 1e-9
    low, high = scale.written(np.array([0.0, 1.0]))
    names = ",".join(f"{{{{{for_latex(label)}}}}}" for label in labels[shown])
    options = [
        f"{name}mode={'log' if scale.log else 'normal'}, {name}min={low}, {name}max={high}",
        f"{name}tick={{{','.join(scale.written(shares[shown])) or _NO_TICKS}}}, {name}ticklabels={{{names}}}",
    ]
    if factor := formatter.get_offset():
        options.append(rf"extra description/.append code={{\node{_FACTOR_PLACES[name]} {{{factor}}};}}")
    return options


def _curve(axes: Axes, style: str, trace: Trace) -> list[str]:
    path = pts_to_poststep(trace.x, trace.y) if trace.steps else (trace.x, trace.y)
    lines = [] if trace.look.dashes is None else _path(axes, f"{style}, mark=none", *path)
    if trace.look.marker:
        lines += _marks(axes, style, trace.x[trace.marks], trace.y[trace.marks])
    return lines


def _intervals(axes: Axes, style: str, trace: Trace) -> list[str]:
    """Bars with their caps, or a band for each stretch of points that have intervals."""
    x, low, high = trace.x, trace.low, trace.high
    if trace.bars:
        options = f"color={style}, line width=0.5pt"
        bars = _path(axes, options, np.repeat(x, 3), np.c_[low, high, np.full(len(x), np.nan)].ravel())
        return bars + _marks(axes, f"{options}, mark=-, mark size=1.5pt", np.r_[x, x], np.r_[low, high])
    lines = []
    for stretch in np.ma.clump_unmasked(np.ma.masked_invalid(low + high)):
        band = x[stretch], low[stretch], high[stretch]
        along, lower, upper = pts_to_poststep(*band) if trace.steps else band
        outline = np.r_[along, along[::-1], along[0]], np.r_[lower, upper[::-1], lower[0]]
        lines += _path(axes, f"draw=none, fill={style}, fill opacity=0.16", *outline)
    return lines


def _path(axes: Axes, options: str, x: np.ndarray, y: np.ndarray) -> list[str]:
    """A line or an outline. What lies far outside the frame is moved to just outside, where it is hidden.

    A point is first added wherever the path crosses that border, so the visible part keeps its slope.
    """
    points = _shares(axes, x, y)
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = np.hstack([(edge - points[:-1]) / np.diff(points, axis=0) for edge in _BEYOND])
    path = [points[0]]
    for start, end, along in zip(points[:-1], points[1:], np.sort(crossings), strict=True):
        path += [*(start + t * (end - start) for t in along if 0 < t < 1), end]
    return _table(axes, options, np.clip(path, *_BEYOND))


def _marks(axes: Axes, options: str, x: np.ndarray, y: np.ndarray) -> list[str]:
    points = _shares(axes, x, y)
    near = ((points > _BEYOND[0]) & (points < _BEYOND[1])).all(axis=1)
    return _table(axes, f"{options}, only marks", points[near])


def _shares(axes: Axes, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.c_[_Scale(axes.xaxis).shares(x), _Scale(axes.yaxis).shares(y)]


def _table(axes: Axes, options: str, points: np.ndarray) -> list[str]:
    if not np.isfinite(points).all(axis=1).any():
        return []
    x, y = _Scale(axes.xaxis).written(points[:, 0]), _Scale(axes.yaxis).written(points[:, 1])
    rows = map(" ".join, zip(x, y, strict=True))
    return [rf"\addplot[{options}, forget plot] table {{", "x y", *rows, "};"]
