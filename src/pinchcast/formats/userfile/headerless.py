"""Read a table whose header, if it has one, does not name x and y."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pinchcast.formats.userfile.arrays import Fields, matrix_fields, to_columns
from pinchcast.formats.userfile.choices import Unclear, words_for
from pinchcast.formats.userfile.columns import Columns, check_title_units, fit, named_columns
from pinchcast.formats.userfile.names import columns_named, is_header, recognise
from pinchcast.formats.userfile.numerals import complex_parts, count_numbers, is_missing, plain, to_complex
from pinchcast.formats.userfile.table import Row, Table, shown
from pinchcast.formats.userfile.workspace import workspace_columns


def unnamed_columns(table: Table, head: list[Row]) -> Columns:
    spans = Counter(_span(row) for row in head[::-1] if not row.comment and count_numbers(row.cells) >= 2)
    if not spans:
        raise table.error(
            head[0].number,
            f"found {shown(head[0].text)}, but no columns x and y. Give a header x,y and one row per user.",
        )
    span = spans.most_common(1)[0][0]
    start = next(i for i, row in enumerate(head) if not _is_title(table, row, len(span)))
    first = head[start]
    has_complex = any(complex_parts(cell) == 2 for row in head[start:] for cell in row.cells)
    named = _is_names(table, first, len(span))
    if named and not has_complex:
        return _strange_header(table, head, start)
    check_title_units(table, head[:start])
    for row in head[:start]:
        table.warn(row.number, f"skipping {shown(row.text)} as a title.")
    names = (first.cells + [""] * span.stop)[span.start : span.stop]
    numbered = len(head) > start + 1 and _is_pandas_header(table, first, names)
    rows = list(table.after(head[start + (named or numbered) :]).data())
    blank = Row(0, [""] * span.stop)
    grid = np.array(
        [fit(table, blank, row, span.stop, span.start)[span.start : span.stop] for row in rows], "O"
    )
    lines = [row.number for row in rows]
    if is_header(list(grid[:, 0])):  # the names stand in the first column
        by_name = Fields(arrays={row[0]: row[1:] for row in grid}, roles={})
        return to_columns(table, by_name, "the rows")
    index = {}
    if (named or numbered) and _is_index(names[0]) and len(names) > 1:
        index, grid, names = {"": grid[:, 0]}, grid[:, 1:], names[1:]
    if has_complex:
        return workspace_columns(
            table, _complex_variables(table, grid, names if named else [], lines) | index
        )
    values = np.array([float(plain(cell) or "nan") for cell in grid.flat]).reshape(grid.shape)
    fields = matrix_fields(table, grid, values)
    if not fields.order.startswith("K"):
        index, lines = {}, []
    if fields.roles and not table.request.words:
        table.warn(
            0, f"no header; reading the {'columns' if lines else 'rows'} as {', '.join(fields.roles)}."
        )
    return to_columns(table, replace(fields, arrays=fields.arrays | index), "the numbers", lines)


def _span(row: Row) -> range:
    filled = [index for index, cell in enumerate(row.cells) if cell]
    return range(filled[0], filled[-1] + 1)


def _is_index(name: str) -> bool:
    return name in ("", "Unnamed: 0")


def _is_names(table: Table, row: Row, width: int) -> bool:
    """Whether the row is a header, though not one that we know."""
    if count_numbers(row.cells):
        return False
    count = len(row.filled) + (not row.cells[0] and len(row.cells) == width > 2)
    fills_columns = count == width and not (row.comment and table.separator == " ")
    return (fills_columns and not any(map(is_missing, row.cells))) or bool(
        columns_named(row.cells) & {"x", "y"} or {"x", "y"} <= columns_named(_words(row))
    )


def _words(row: Row) -> list[str]:
    return re.split(r"[\s;,|]+", row.text)


def _is_title(table: Table, row: Row, width: int) -> bool:
    """Tell a title from a header and from a row of data, however damaged."""
    if _is_names(table, row, width):
        return False
    if row.comment:
        return True
    if len(row.filled) == width or (count_numbers(row.cells) >= 2 and len(_span(row)) == width):
        return False
    words = _words(row)
    numeric = sum(is_missing(word) or any(map(str.isdigit, word)) for word in words)
    return plain(words[0]) is None and 2 * numeric < len(words)


def _strange_header(table: Table, head: list[Row], index: int) -> Columns:
    header = head[index]
    if any(table.request.role(role) for role in "xy"):
        return named_columns(table, head, index)
    pairs = zip(words_for(header.cells), header.cells, map(recognise, header.cells), strict=True)
    words = [word for word, cell, name in pairs if not _is_index(cell) and (not name or name.column in "xy")]
    raise Unclear(
        f"{table.place(header.number)}: {shown(header.text)} is neither numbers nor a header with columns x "
        "and y. Name the columns x and y, separated as the numbers are.",
        [f"x@{x}:y@{y}" for x, y in pairwise(words)],
    )


def _is_pandas_header(table: Table, row: Row, cells: list[str]) -> bool:
    """pandas heads unnamed columns 0, 1, ..., which is also how a user at (0, 1) is written."""
    indexed = len(cells) > 1 and _is_index(cells[0])
    # After an empty corner, a spreadsheet may have given the numbers another format.
    spelt = [f"{float(plain(cell) or 'nan'):g}" for cell in cells[1:]] if indexed else cells
    if spelt != [str(number) for number in range(len(spelt))]:
        return False
    if not (choice := table.request.pick(["header", "noheader"])) and not indexed:
        raise Unclear(
            f"{table.place(row.number)}: the row {shown(','.join(cells))} may be the header that pandas "
            "gives to columns without names, or data.",
            ["header", "noheader"],
        )
    return choice != "noheader"


def _complex_variables(
    table: Table, grid: np.ndarray, names: list[str], lines: list[int]
) -> dict[str, np.ndarray]:
    """Columns of x + jy as one matrix, or each column by itself if some have a name or another kind."""
    # A user on the x axis may be written as a real number, so not every cell need be complex.
    kinds = [2 in map(complex_parts, column) for column in grid.T]
    whole = not names and (all(kinds) or len(grid) == 1)
    columns = [
        np.array([to_complex(table, cell, line) for cell, line in zip(column, lines, strict=True)])
        if whole or kind
        else column
        for column, kind in zip(grid.T, kinds, strict=True)
    ]
    if whole:
        return {"positions": np.stack(columns, axis=1)}
    return dict(zip(names or [f"column{i + 1}" for i in range(len(columns))], columns, strict=True))
