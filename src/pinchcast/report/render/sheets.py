"""A figure's numbers as a CSV file and as a booktabs table."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pinchcast.numerals import interval, probability
from pinchcast.report.chart import Line, Panel
from pinchcast.report.labels import listed
from pinchcast.report.markup import for_latex, latex_packages, plain

_COLUMNS = ("panel", "quantity", "scheme", "variant", "axis", "x", "mean", "ci_low", "ci_high", "hash")
_LONG_NUMBER = 1000  # three of these with their intervals do not fit a column


def write_csv(panels: Sequence[Panel], path: Path) -> None:
    """One row for each point of each line."""
    has_notes = any(line.notes for panel in panels for line in panel.lines)
    rows: list[Sequence[object]] = [[*_COLUMNS, "note"] if has_notes else _COLUMNS]
    for panel in panels:
        for line in panel.lines:
            texts = (panel.title, panel.y_label, line.entry.name, line.entry.variant, panel.x_label)
            labels = [plain(text) for text in texts]
            for i, (x, *found) in enumerate(zip(line.x, line.y, line.low, line.high, strict=True)):
                numbers = ["" if math.isnan(value) else value for value in found]
                if line.notes or numbers[0] != "":
                    row = [*labels, x, *numbers, line.hashes[i]]
                    if has_notes:
                        row.append(line.notes[i] if line.notes else "")
                    rows.append(row)
    write_rows(rows, path, "utf-8")


def write_rows(rows: Sequence[Sequence[object]], path: Path, encoding: str) -> None:
    """Write the rows as a CSV file that is safe to open in a spreadsheet."""
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file).writerows(map(_as_cell, row) for row in rows)


def _as_cell(value: object) -> object:
    """Keep a spreadsheet from running text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")) else value


def booktabs(panels: Sequence[Panel]) -> str:
    """A ``tabular`` one column wide: a row for each x, in blocks of a few curves."""
    large = any(abs(y) >= _LONG_NUMBER for panel in panels for line in panel.lines for y in line.y)
    size = 2 if large or any(panel.shares for panel in panels) else 3
    size = min(size, max(len(panel.lines) for panel in panels))
    width = f"{0.74 / size:.3f}"
    lines = []
    for panel in panels:
        about = for_latex(listed(panel.title, panel.y_label))
        lines += [r"\midrule", rf"\multicolumn{{{size + 1}}}{{@{{}}p{{0.9\columnwidth}}@{{}}}}{{{about}}} \\"]
        for start in range(0, len(panel.lines), size):
            block = panel.lines[start : start + size]
            heads = [_box("0.18", panel.x_label), *(_box(width, line.entry.label) for line in block)]
            lines += [r"\midrule", " & ".join(heads) + r" \\", r"\midrule"]
            for x in panel.rows or panel.listed_x:
                cells = [_cell(panel, line, x) for line in block]
                if any(cells):
                    name = _row_name(panel, x)
                    lines.append(" & ".join([name, *(cell or "--" for cell in cells)]) + r" \\")
    packages = latex_packages("".join(lines), "booktabs")
    head = [
        rf"% Needs {packages}. \input it in a table. The intervals are 95% intervals.",
        r"{\footnotesize\setlength{\tabcolsep}{3pt}%",
        rf"\begin{{tabular}}{{@{{}}{'c' * (size + 1)}@{{}}}}",
    ]
    return "\n".join([*head, r"\toprule", *lines[1:], r"\bottomrule", r"\end{tabular}}%", ""])


def _row_name(panel: Panel, x: Any) -> str:
    return _box("0.18", panel.name_of(x)) if isinstance(x, str) else for_latex(_signed(f"{x:.6g}"))


def _box(width: str, label: str) -> str:
    return rf"\parbox[b]{{{width}\columnwidth}}{{\centering\strut {for_latex(label)}}}"


def _signed(text: str) -> str:
    return "−" + text[1:] if text.startswith("-") else text


def _cell(panel: Panel, line: Line, x: Any) -> str:
    if line.steps:
        i = max(0, int(np.searchsorted(line.x, x, side="right")) - 1)
    elif x in line.x:
        i = list(line.x).index(x)
    else:
        return ""
    y, low, high = line.y[i], line.low[i], line.high[i]
    note = for_latex(line.notes[i]) if line.notes else ""
    if math.isnan(y):
        return note
    as_share = panel.shares and not math.isnan(low)
    text = for_latex(probability(y, low, high) if as_share else _signed(interval(y, (high - low) / 2)))
    return rf"\begin{{tabular}}[t]{{@{{}}c@{{}}}}{text}\\{note}\end{{tabular}}" if note else text
