"""Draws heat maps with seaborn, one below the other, and writes the same picture for pgfplots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import seaborn
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from pinchcast.report import markup
from pinchcast.report.charts.heat_maps import HeatMap
from pinchcast.report.labels import typed
from pinchcast.report.markup import for_latex, literal
from pinchcast.report.render import figures, pgfplots
from pinchcast.report.render.style import COLUMN, house_style, new_figure

_ROW, _MARGINS = 0.22, 0.75  # inches: a row of cells, and a map's title and x axis
_FEWEST_ROWS = 4  # a lower map would have no room for its y label
_WIDTH = 165  # points that all columns share
_SMALLEST, _LARGEST = 5.0, 7.5  # points: the text in a cell
_STAR = " (* some layouts are infeasible, or the job failed)"
_NO_VALUE = "#d9d9d9"


def draw(maps: Sequence[HeatMap], dpi: int = 150) -> Figure:
    """The figure. Maps of one quantity share their colour scale."""
    texts = [text for each in maps for text in (each.x_label, each.y_label, each.row_label, each.title)]
    markup.warn_of_missing_fonts(texts)
    heights = [_ROW * max(_FEWEST_ROWS, len(each.lines)) for each in maps]
    with house_style():
        figure = new_figure(COLUMN, sum(heights) + _MARGINS * len(maps), dpi)
        grid = figure.subplots(len(maps), 2, squeeze=False, width_ratios=(24, 1), height_ratios=heights)
        for (axes, bar), each in zip(grid, maps, strict=True):
            alike = [y for other in maps if other.y_label == each.y_label for y in np.ravel(other.cells)]
            _draw_map(axes, bar, each, [y for y in alike if np.isfinite(y)] or [0.0])
        figure.set_layout_engine("constrained")
    return figure


def _draw_map(axes: Axes, bar: Axes, heat_map: HeatMap, spanned: Sequence[float]) -> None:
    """Lighter is better for a value. A gain is blue where PASS is better, white at zero, and else red."""
    reach = max(map(abs, spanned)) or 1.0
    low, high = (-reach, reach) if heat_map.centred else (min(spanned), max(spanned))
    colors = ("RdBu" if heat_map.centred else "viridis") + ("_r" if heat_map.lower_is_better else "")
    texts, size, heading = _wording(heat_map)
    centred: dict[str, Any] = {"fontsize": size, "linespacing": 0.9, "ha": "center", "va": "center"}
    axes.set_facecolor(_NO_VALUE)
    axes.grid(False)
    seaborn.heatmap(
        heat_map.cells, vmin=low, vmax=high, cmap=colors, annot=texts, fmt="", annot_kws=centred,
        linewidths=0.5, xticklabels=False, yticklabels=False, ax=axes, cbar_ax=bar,
        cbar_kws={"format": figures.Numbers()},
    )  # fmt: skip
    for row, column in np.argwhere(np.isnan(heat_map.cells)):  # seaborn annotates only the numbers
        axes.text(column + 0.5, row + 0.5, texts[row, column], color="black", **centred)
    axes.invert_yaxis()  # the rows rise, as along any other axis
    figure = axes.figure
    for axis, names in zip((axes.xaxis, axes.yaxis), _tick_names(heat_map), strict=True):
        axis.set_ticks(list(names), [figures.fitted(figure, name, 8, 50) for name in names.values()])
    axes.set_xlabel(figures.fitted(figure, heat_map.x_label, 9, _WIDTH))
    axes.set_ylabel(figures.fitted(figure, heat_map.row_label, 9, 90))
    axes.set_title(figures.fitted(figure, heading, 9, 200))
    figures.choose_fonts([axes.xaxis.label, axes.yaxis.label, axes.title])


def _wording(heat_map: HeatMap) -> tuple[np.ndarray, float, str]:
    """The fullest texts that can be read in the cells, their size, and the heading that explains them."""
    for notes, means in ((True, True), (False, True), (False, False)):
        texts = np.array(heat_map.texts(notes, means))
        size = _fitting(texts.shape[1], [row for text in texts.flat for row in text.split("\n")])
        if size >= _SMALLEST:
            break
    return texts, min(size, _LARGEST), heat_map.heading + _STAR * any("*" in text for text in texts.flat)


def _fitting(count: int, texts: Sequence[str]) -> float:
    """The font size at which this many texts fit side by side. A digit is half as wide as high."""
    return _WIDTH / count / (0.5 * max(map(len, texts)) + 0.5)


def _tick_names(heat_map: HeatMap) -> tuple[dict[float, str], dict[float, str]]:
    """Every row has its name, and as many columns as have room."""
    columns = [typed(x) for x in heat_map.values]
    step = 1 if heat_map.categorical else 1 + int(8 / _fitting(len(columns), columns))
    across = {i + 0.5: literal(columns[i]) for i in range(0, len(columns), step)}
    return across, {i + 0.5: literal(name) for i, name in enumerate(heat_map.row_names)}


@house_style()  # the number of ticks depends on it
def picture(maps: Sequence[HeatMap], drawn: Figure) -> str:
    """The source of a ``tikzpicture`` with the colours, texts and ticks of ``drawn``."""
    lines = []
    for number, (each, axes, bar) in enumerate(zip(maps, drawn.axes[::2], drawn.axes[1::2], strict=True)):
        columns, rows = _tick_names(each)
        texts = {"xlabel": each.x_label, "ylabel": each.row_label, "title": _wording(each)[2]}
        frame = f"scale only axis, height={_ROW * max(_FEWEST_ROWS, len(rows)):.2f}in, tick align=outside"
        options = [
            f"name=map{number}, {frame}, width={_WIDTH - 5}pt, tick pos=left, axis line style={{draw=none}}",
            f"title style={{yshift=-6pt, text width={_WIDTH + 20}pt, align=flush center}}",
            "ylabel style={text width=90pt, align=flush center}",
            *(f"{key}={{{{{for_latex(text)}}}}}" for key, text in texts.items()),
            *pgfplots.axis_options("x", axes.xaxis, columns),
            *pgfplots.axis_options("y", axes.yaxis, rows),
        ]
        if number:
            options.append(rf"at={{(map{number - 1}.below south west)}}, anchor=above north west")
        lines += pgfplots.environment(options, _cells(axes))
        options = [
            f"at={{(map{number}.south east)}}, xshift=6pt, {frame}, width=7pt, ytick pos=right",
            r"xmin=0, xmax=1, xtick=\empty, scaled ticks=false, axis line style={draw=none}",
            *pgfplots.axis_options("y", bar.yaxis, None),
        ]
        shades = axes.collections[0].get_cmap()(np.linspace(0, 1, 64))
        bands = [
            rf"\fill[{_color('fill', shade)}] (rel axis cs:0,{i / len(shades):.4f})"
            " rectangle (rel axis cs:1,1);"
            for i, shade in enumerate(shades)
        ]
        lines += pgfplots.environment(options, bands)
    return pgfplots.document(lines)


def _cells(axes: Axes) -> list[str]:
    mesh, lines = axes.collections[0], []
    for text in axes.texts:
        x, y = text.get_position()
        value = mesh.get_array()[int(y), int(x)]  # type: ignore[index]
        fill = _color("fill", _NO_VALUE if value is np.ma.masked else mesh.to_rgba(value))
        size = f"{text.get_fontsize():.1f}"
        style = rf"{_color('text', text.get_color())}, font=\fontsize{{{size}}}{{{size}}}\selectfont"
        words = r"\\".join(map(for_latex, text.get_text().split("\n")))
        lines.append(
            rf"\filldraw[draw=white, {fill}] ({x - 0.5},{y - 0.5}) rectangle ({x + 0.5},{y + 0.5})"
            rf" node[midway, align=center, {style}] {{{words}}};"
        )
    return lines


def _color(key: str, color: object) -> str:
    red, green, blue = bytes.fromhex(to_hex(color)[1:])  # type: ignore[arg-type]
    return f"{key}={{rgb,255:red,{red};green,{green};blue,{blue}}}"
