"""Draws panels with matplotlib, one IEEE column wide, under a legend that hides nothing."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, NullFormatter, NullLocator, ScalarFormatter

from pinchcast.report import chart, fonts, markup
from pinchcast.report.chart import Panel, Trace
from pinchcast.report.line_styles import Look
from pinchcast.report.render.style import COLUMN, house_style, line_style, new_figure, save_png

_HANDLE, _BETWEEN, _EDGE = 25, 8, 8  # points: a legend's sample line, the gap between columns, its margins
_PANEL = 2.3  # inches
LONG_LEGEND = 5  # so many entries take two columns, even if their labels then need smaller type or more lines


class Numbers(ScalarFormatter):
    """Tick labels. A factor that very small or large ones share is written as a power of ten."""

    def get_offset(self) -> str:
        """The factor, which stands at the end of the axis."""
        power = super().get_offset().partition("e")[2].replace("−", "-")
        return power and rf"$\times10^{{{power}}}$"


class PanelAxes(Axes):
    """Axes whose ``legend()`` takes the place of the figure's own legend, so that no entry shows twice."""

    def legend(self, *given: Any, **options: Any) -> Legend:
        """As ``Axes.legend``. Without handles or labels, it lists the lines of all panels."""
        for old in list(self.figure.legends):
            old.remove()
        if not given and not options.keys() & {"handles", "labels"}:
            pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in self.figure.axes)
            handles = {label: handle for each in pairs for handle, label in each}
            given = list(handles.values()), list(handles)
        with house_style():
            legend = super().legend(*given, **{"frameon": True, "borderpad": 0.4} | options)
            if "prop" not in options:
                choose_fonts(legend.get_texts())
        return legend


def draw(panels: Sequence[Panel], dpi: int = 150) -> Figure:
    """The figure. Its layout follows later changes to it."""
    panels, looks = chart.stacked(panels), chart.legend(panels)
    texts = [text for p in panels for text in (p.x_label, p.y_label, p.title, *(p.x_ticks or {}).values())]
    markup.warn_of_missing_fonts([*texts, *looks])
    with house_style():
        figure = new_figure(COLUMN, _PANEL, dpi)
        for number, panel in enumerate(panels):
            above = zip(figure.axes, panels, strict=False)
            shared = next((axes for axes, each in above if chart.shares_x(each, panel)), None)
            axes = figure.add_subplot(len(panels), 1, number + 1, axes_class=PanelAxes, sharex=shared)
            _draw_panel(axes, panel, looks)
        for axes, panel in zip(figure.axes, panels, strict=True):
            _stop_at_zero(axes, panel)
        legend = add_legend(figure, looks, "outside upper center")
        slanted = sum(0.5 for panel in panels if panel.crowded)
        figure.set_figheight(legend.get_window_extent().height / dpi + 0.1 + _PANEL * len(panels) + slanted)
        figure.set_layout_engine("constrained")
    return figure


def save(figure: Figure, stem: Path) -> None:
    """Write ``stem`` with the endings .pdf and .png."""
    with house_style():
        figure.set_layout_engine(None)  # lay it out once, not again for each file
        ConstrainedLayoutEngine().execute(figure)
        save_png(figure, Path(f"{stem}.png"))
        figure.savefig(f"{stem}.pdf", metadata={"CreationDate": None})


def add_legend(figure: Figure, looks: dict[str, Look], place: Any) -> Any:
    """A legend with as many columns as fit the figure's width. A longer label gets several lines."""
    room = 72 * figure.get_figwidth() - _EDGE
    widths = [min(_width(figure, label, 8) + _HANDLE, room) for label in looks]

    def needed(columns: int) -> float:
        short, longer = divmod(len(widths), columns)
        starts = [column * short + min(column, longer) for column in range(columns + 1)]
        return sum(max(widths[starts[i] : starts[i + 1]]) + _BETWEEN for i in range(columns)) - _BETWEEN

    most = max(columns for columns in range(1, min(4, len(widths)) + 1) if needed(columns) <= room + 1e-6)
    fewest = math.ceil(len(widths) / math.ceil(len(widths) / most))  # that give as few rows
    columns, size = fewest if needed(fewest) <= room else most, 8
    if columns == 1 and len(widths) >= LONG_LEGEND:
        columns, size, room = 2, 7, (room - _BETWEEN) / 2
    legend = figure.legend(
        [Line2D([], [], **line_style(look)) for look in looks.values()],
        [fitted(figure, label, size, room - _HANDLE * size / 8) for label in looks],
        loc=place,
        ncols=columns,
        fontsize=size,
    )
    choose_fonts(legend.get_texts())
    return legend


def choose_fonts(texts: Sequence[Text]) -> None:
    """Give each text the fonts that have its characters."""
    for text in texts:
        text.set_fontfamily(fonts.families(text.get_text()))


def _width(figure: Any, label: str, size: float) -> float:
    """The width in typographic points."""
    text = markup.for_matplotlib(label)
    measure = figure.canvas.get_renderer().get_text_width_height_descent
    font = FontProperties(family=fonts.families(text), size=size)
    return 72 / figure.dpi * max(measure(row, font, is_math_text(row))[0] for row in text.split("\n"))


def fitted(figure: Any, label: str, size: float, room: float) -> str:
    """A label for matplotlib, in lines of at most ``room`` points."""
    lines = markup.wrapped(label, lambda text: len(text) < room / size or _width(figure, text, size) <= room)
    return "\n".join(map(markup.for_matplotlib, lines))


def _draw_panel(axes: Axes, panel: Panel, looks: dict[str, Look]) -> None:
    figure = axes.figure
    axes.xaxis.set_major_formatter(Numbers())
    axes.yaxis.set_major_formatter(Numbers())
    if panel.log_x:
        axes.set_xscale("log")
    if panel.log_y:
        axes.set_yscale("log")
    if panel.y_range:
        axes.set_ylim(panel.y_range)
    for line in panel.lines:
        _draw_trace(axes, panel.trace(line, looks[line.entry.label]), line.entry.label)
    axes.set_xlabel(fitted(figure, panel.x_label, 9, 200))
    axes.set_ylabel(fitted(figure, panel.y_label, 9, 140))
    axes.set_title(fitted(figure, panel.heading, 9, 200), y=1)
    choose_fonts([axes.xaxis.label, axes.yaxis.label, axes.title])
    if panel.x_ticks:
        slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
        names = [fitted(figure, name, 8, 80) for name in panel.x_ticks.values()]
        axes.set_xticks(list(panel.x_ticks), names, **(slant if panel.crowded else {}))
        choose_fonts(axes.get_xticklabels())
        axes.xaxis.set_minor_locator(NullLocator())
    elif panel.whole_x:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    if panel.y_ticks:
        axes.set_yticks(list(panel.y_ticks), [markup.for_matplotlib(name) for name in panel.y_ticks.values()])
    if panel.decades:
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.grid(axis="y", which="minor", color="0.94", linewidth=0.4)
    elif panel.y_ticks:
        axes.yaxis.set_minor_locator(NullLocator())
    if panel.x_range:
        axes.set_xlim(panel.x_range)


def _stop_at_zero(axes: Axes, panel: Panel) -> None:
    """A margin, an interval or an approximation does not take a rate's axis below 0. A mean may."""
    measured = [line for line in panel.lines if not line.fine]
    if panel.rates == "x" and not panel.x_range and axes.get_xlim()[0] < 0 <= panel.values[0]:
        axes.set_xlim(left=0, auto=None)
    if panel.rates == "y" and not panel.y_range and not any(y < 0 for line in measured for y in line.y):
        axes.lines[0].sticky_edges.y.append(0)  # for a line that the user adds
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 0), auto=None)


def _draw_trace(axes: Axes, trace: Trace, label: str) -> None:
    x, color = trace.x, trace.look.color
    if trace.bars:
        middle, half = (trace.high + trace.low) / 2, (trace.high - trace.low) / 2
        axes.errorbar(x, middle, half, fmt="none", ecolor=color, elinewidth=0.6, capsize=1.5)
    else:
        step: Any = "post" if trace.steps else None
        axes.fill_between(x, trace.low, trace.high, step=step, color=color, alpha=0.16, linewidth=0)
    style: dict[str, Any] = line_style(trace.look) | {"drawstyle": "steps-post" if trace.steps else "default"}
    order = 3 if trace.look.marker else 2
    axes.plot(x, trace.y, label=markup.for_matplotlib(label), markevery=trace.marks, zorder=order, **style)
