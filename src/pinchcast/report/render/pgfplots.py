"""A figure as a pgfplots picture that holds its data."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.markers import MarkerStyle

from pinchcast.report import chart
from pinchcast.report.chart import Panel, Ticks, Trace
from pinchcast.report.line_styles import Look
from pinchcast.report.markup import for_latex, plain

_HEADER = r"% Needs \usepackage{pgfplots} and \pgfplotsset{compat=1.16} or later. \input it in a figure."
_AXIS = (
    r"scale only axis, width=\columnwidth-52pt, height=0.52\columnwidth, unbounded coords=jump",
    r"grid=major, grid style={black!10}, tick pos=left, tick align=outside, scaled ticks=false",
    r"ticklabel style={/pgf/number format/.cd, fixed, precision=8, 1000 sep={}}, enlargelimits=0.05",
    r"title style={yshift=-6pt}, xlabel style={text width=\columnwidth-52pt, align=center}",
    r"ylabel style={text width=0.6\columnwidth, align=center}",
)


def picture(panels: Sequence[Panel]) -> str:
    """The source of a ``tikzpicture`` that is one column wide."""
    looks = chart.legend(panels)
    styles = {label: f"curve{number}" for number, label in enumerate(looks, 1)}
    lines = [_HEADER, r"\begin{tikzpicture}[font=\footnotesize]"]
    for label, look in looks.items():
        lines += _style(styles[label], look, joined=not all(panel.categorical for panel in panels))
    for number, panel in enumerate(panels):
        below = rf"at={{(panel{number - 1}.below south west)}}, anchor=above north west"
        options = [
            f"name=panel{number}",
            below if number else _legend_style(list(looks), panel),
            *_axis(panel),
        ]
        lines += [r"\begin{axis}[", *(f"  {option}," for option in options), "]"]
        for label, style in styles.items() if number == 0 else ():
            lines.append(rf"\addlegendimage{{{style}}}\addlegendentry{{{{{for_latex(label)}}}}}")
        traces = [(line.entry.label, panel.trace(line, looks[line.entry.label])) for line in panel.lines]
        lines += [text for label, trace in traces for text in _intervals(styles[label], trace, panel.steps)]
        lines += [text for label, trace in traces for text in _curve(styles[label], trace, panel.steps)]
        lines.append(r"\end{axis}")
    return "\n".join([*lines, r"\end{tikzpicture}%", ""])


def _style(name: str, look: Look, joined: bool) -> list[str]:
    """A colour, a marker in matplotlib's shape, and a style, all under one name."""
    lines = [rf"\definecolor{{{name}}}{{HTML}}{{{look.color[1:].upper()}}}"]
    options = [f"color={name}", "line width=0.9pt", f"mark={name if look.marker else 'none'}"]
    if look.marker:
        marker = MarkerStyle(look.marker)
        corners = marker.get_transform().transform(marker.get_path().vertices) * look.size
        path = "".join(
            rf"\pgfpath{'line' if i else 'move'}to{{\pgfqpoint{{{x:.2f}pt}}{{{y:.2f}pt}}}}"
            for i, (x, y) in enumerate(corners[: max(2, len(corners) - 1)])
        )
        shape = rf"\pgfpathcircle{{\pgfpointorigin}}{{{look.size / 2}pt}}" if look.marker == "o" else path
        lines.append(rf"\pgfdeclareplotmark{{{name}}}{{{shape}\pgfpathclose\pgfusepathqfillstroke}}")
        options.append(f"mark options={{solid, line width=0.5pt, fill={'white' if look.hollow else name}}}")
    if look.dashes is None or not joined:
        options.append("only marks")
    elif look.pattern:
        lengths = (f"{'off' if i % 2 else 'on'} {length}pt" for i, length in enumerate(look.pattern))
        options.append(f"dash pattern={' '.join(lengths)}")
    return [*lines, rf"\pgfplotsset{{{name}/.style={{{', '.join(options)}}}}}"]


def _legend_style(labels: list[str], first: Panel) -> str:
    """Above the first panel. Its cells have a fixed width, so it fits the column in any font."""
    longest = max(len(plain(label)) for label in labels)
    columns = 3 if longest <= 12 else 2 if longest <= 30 else 1
    width = rf"{1 / columns:.2f}\columnwidth-28pt"
    return (
        f"legend columns={math.ceil(len(labels) / columns)}, transpose legend, legend cell align=left, "
        f"legend style={{at={{(1,1)}}, anchor=south east, yshift={16 if first.title else 3}pt, draw=none, "
        rf"inner sep=0pt, nodes={{font=\scriptsize, inner sep=1.5pt, text width={width}, align=flush left}}}}"
    )


def _axis(panel: Panel) -> list[str]:
    texts = {"xlabel": panel.x_label, "ylabel": panel.y_label, "title": panel.title}
    options = [*_AXIS, *(f"{key}={{{{{for_latex(text)}}}}}" for key, text in texts.items() if text)]
    for axis, log, limits, ticks in (
        ("x", panel.log_x, panel.x_range, panel.x_ticks),
        ("y", panel.log_y, panel.y_range, panel.y_ticks),
    ):
        options += [f"{axis}mode=log"] * log + _ticks(axis, ticks)
        if limits:
            low, high = limits
            options.append(f"{axis}min={low:.9g}, {axis}max={high:.9g}, enlarge {axis} limits=false")
            if not log:  # TeX's lengths overflow for points far outside the picture
                far = 20 * (high - low)
                options.append(f"restrict {axis} to domain*={low - far:.9g}:{high + far:.9g}")
    if panel.crowded:
        options.append("xticklabel style={rotate=35, anchor=north east, text width=60pt, align=flush right}")
    elif panel.whole_x and not panel.x_ticks and panel.values[-1] - panel.values[0] < 8:
        options.append("xtick distance=1")
    return options


def _ticks(axis: str, ticks: Ticks | None) -> list[str]:
    if not ticks:
        return []
    places = ",".join(f"{place:.9g}" for place in ticks)
    names = ",".join(f"{{{{{for_latex(name)}}}}}" for name in ticks.values())
    return [f"{axis}tick={{{places}}}, {axis}ticklabels={{{names}}}"]


def _curve(style: str, trace: Trace, steps: bool) -> list[str]:
    options = [style, "forget plot", *["const plot"] * steps, *["only marks"] * (trace.look.dashes is None)]
    if trace.look.marker and len(trace.marks) < len(trace.x):
        shown = np.cumsum(np.isfinite(trace.y))  # pgfplots does not count the points that it skips
        options.append(f"mark indices={{{','.join(str(shown[i]) for i in trace.marks)}}}")
    return _table(", ".join(options), "", x=trace.x, y=trace.y) if np.isfinite(trace.y).any() else []


def _intervals(style: str, trace: Trace, steps: bool) -> list[str]:
    known = np.isfinite(trace.low + trace.high)
    x, low, high = trace.x[known], trace.low[known], trace.high[known]
    if not known.any():
        return []
    if trace.bars:
        options = f"color={style}, only marks, mark=text, text mark={{}}, forget plot"
        options += ", error bars/.cd, y dir=both, y explicit"
        return _table(options, "[y error=half]", x=x, y=(low + high) / 2, half=(high - low) / 2)
    if steps:
        x, low, high = np.repeat(x, 2)[1:], np.repeat(low, 2)[:-1], np.repeat(high, 2)[:-1]
    options = f"draw=none, fill={style}, fill opacity=0.16, forget plot"
    return _table(options, "", x=np.r_[x, x[::-1]], y=np.r_[low, high[::-1]])


def _table(options: str, reading: str, **columns: Iterable[float]) -> list[str]:
    rows = (" ".join(f"{value:.7g}" for value in row) for row in zip(*columns.values(), strict=True))
    return [rf"\addplot[{options}] table{reading} {{", " ".join(columns), *rows, "};"]
