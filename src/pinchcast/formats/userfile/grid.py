"""Make a table of rows of cells: find the header, pass over titles and comments, and line up the rest."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from pinchcast.formats.userfile.choices import Request
from pinchcast.formats.userfile.exported import add_others, others_in_columns
from pinchcast.formats.userfile.matrix import matrix_table
from pinchcast.formats.userfile.names import columns_named, is_header, numbered, other_unit_in, recognise
from pinchcast.formats.userfile.numerals import complex_parts, count_numbers, is_missing, plain, to_floats
from pinchcast.formats.userfile.table import HEAD_ROWS, Row, Table, listed, shown
from pinchcast.formats.userfile.workspace import workspace_table

INDEX = ("", "Unnamed: 0")  # what pandas calls its index
_LIST = re.compile(r"[\[(] *[-+.\d][-+.\deE]*(?:[ ,;]+[-+.\d][-+.\deE]*){1,2} *[\])]")  # as in [x, y, z]


def grid_table(request: Request, rows: Iterator[Row]) -> Table:
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        raise request.error(0, "the file is empty. Give it a header x,y and one row per user.")
    start = find_header(head)
    if start is None:
        # A title may hold a list too, so the last row decides.
        if not (head[-1].comment or request.role("x")) and (found := _LIST.search(head[-1].text)):
            mend = "Give each its own column, without brackets, under a header x,y or x,y,z."
            raise request.error(head[-1].number, f"{shown(found[0])} is a list of coordinates. {mend}")
        start, span = _find_numbers(request, head)
        if not _is_names(request, head[start], len(span)):
            _check_titles(request, head[:start])
            for row in head[:start]:
                request.warn(row.number, f"skipping {shown(row.text)} as a title.")
            return _unnamed(request, *_line_up(request, chain(head[start:], rows), span))
    header, body = head[start], head[start + 1 :]
    if above := next(filter(is_data, head[:start]), None):
        problem = (
            f"the numbers {shown(above.text)} stand above the header in {request.row_word} {header.number}"
        )
        raise request.error(above.number, f"{problem}. Move the header to the top, or delete them.")
    if not {"x", "y"} <= {name.column for name in map(recognise, header.cells) if name and name.unit}:
        _check_titles(request, head[:start] + [row for row in body if row.comment])
    names = header.cells[: _span(header).stop]
    cells, lines = _line_up(request, chain(body, rows), range(len(names)), header)
    table = Table(names=names, columns=list(cells.T), lines=lines, header=header.number)
    return table if is_header(names) or request.role("x") else _unfold(request, table, lines)


def is_data(row: Row) -> bool:
    return not row.comment and 2 <= count_numbers(row.cells) >= len(row.filled)


def find_header(head: list[Row]) -> int | None:
    """The index of the last row that names x and y before the numbers start: a title may name them too."""
    found = None
    for index, row in enumerate(head):
        if is_header(row.cells):
            if found is None or head[found].comment or not row.comment:
                found = index
        elif found is not None and not row.comment and count_numbers(row.cells):
            break
    return found


def _find_numbers(request: Request, head: list[Row]) -> tuple[int, range]:
    """Where no row names x and y: the first row that is no title, and the cells that most rows fill."""
    spans = Counter(_span(row) for row in head[::-1] if not row.comment and count_numbers(row.cells) >= 2)
    if not spans:
        problem = f"found {shown(head[0].text)}, but no columns x and y"
        raise request.error(head[0].number, f"{problem}. Give a header x,y and one row per user.")
    span = spans.most_common(1)[0][0]
    return next(i for i, row in enumerate(head) if not _is_title(request, row, len(span))), span


def _span(row: Row) -> range:
    filled = [index for index, cell in enumerate(row.cells) if cell]
    return range(filled[0], filled[-1] + 1)


def _words(row: Row) -> list[str]:
    return re.split(r"[\s;,|]+", row.text)


def _is_names(request: Request, row: Row, width: int) -> bool:
    """Whether the row is a header, though not one that we know."""
    count = len(row.filled) + (not row.cells[0] and len(row.cells) == width > 1)
    fills = count == width and not (row.comment and request.separator == " ")
    names_some = columns_named([*row.cells, *numbered(row.cells)]) & {"x", "y"} or is_header(_words(row))
    return not count_numbers(row.cells) and bool(
        names_some or (fills and not any(map(is_missing, row.cells)))
    )


def _is_title(request: Request, row: Row, width: int) -> bool:
    """Tell a title from a header and from a row of data, however damaged."""
    if _is_names(request, row, width):
        return False
    if row.comment:
        return True
    if len(row.filled) == width or (count_numbers(row.cells) >= 2 and len(_span(row)) == width):
        return False
    words = _words(row)
    numeric = sum(is_missing(word) or any(map(str.isdigit, word)) for word in words)
    return plain(words[0]) is None and 2 * numeric < len(words)


def _check_titles(request: Request, titles: list[Row]) -> None:
    for row in titles:
        if unit := other_unit_in(row.text):
            problem = f"{shown(row.text)} names the unit {shown(unit)}"
            raise request.error(row.number, f"{problem}. Give positions in metres, headed x (m), y (m).")


def _line_up(
    request: Request, rows: Iterable[Row], span: range, header: Row | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The cells within ``span`` as a matrix of text, and the number of each row in the file."""
    lines = []

    def cells() -> Iterator[str]:
        for row in rows:
            if not row.comment:
                lines.append(row.number)
                if span.start or len(row.cells) != span.stop:
                    _check_fit(request, row, span, header)
                yield from (row.cells + [""] * span.stop)[span.start : span.stop]
            elif sum(cell.lstrip("+-−.")[:1].isdigit() for cell in row.cells) >= 2:
                request.warn(row.number, f"skipping the commented-out row {shown(row.text)}.", "comment")

    return np.fromiter(cells(), np.dtypes.StringDType()).reshape(-1, len(span)), np.array(lines)


def _check_fit(request: Request, row: Row, span: range, header: Row | None) -> None:
    """Refuse a row whose cells may have moved into the wrong columns."""
    separator, count = request.separator, len(row.cells)
    short = separator is not None and count < span.stop
    outside = [cell for index, cell in enumerate(row.cells) if cell and index not in span]
    mend = "Give every row one value per column."
    if separator == "," and count_numbers(outside):
        mend = "Name every column; for decimal commas, separate the cells by semicolons."
    elif header and (separator is None or count <= len(header.cells)):
        outside = []  # notes in a column without a name
    # A row may leave out trailing notes, but only where separators and header pin each cell to its column.
    if outside or (short and (not header or header.comment or separator == " " or count < 2)):
        found = f"{shown((separator or ' ').join(row.cells))} has {count} cell(s)"
        others = "the header has" if header else "other rows have"
        raise request.error(row.number, f"{found}, but {others} {len(span)}. {mend}")
    if short:
        request.warn(row.number, "this row has fewer cells than the header: check it.", "short")


def _unfold(request: Request, table: Table, lines: np.ndarray) -> Table:
    """Find x and y in a column of x + jy, or in columns such as x_1, y_1, x_2, y_2, as an export has."""
    series, exported = numbered(table.names), "user_rate_1" in table.names
    if is_header(list(series)) and (exported or any(len(places) > 1 for places in series.values())):
        if len({frozenset(places) for places in series.values()}) > 1:
            problem = f"the columns {listed([*series])} do not number the same users."
            raise request.error(table.header, problem)
        taken = {index for places in series.values() for index in places.values()}
        if not exported and (rest := [name for i, name in enumerate(table.names) if i not in taken]):
            problem = f"beside the numbered columns, {listed(rest)} cannot be read"
            raise request.error(table.header, f"{problem}. Delete them, or give each user a row under x,y.")
        others = others_in_columns(table)
        table.columns = [np.stack([table.columns[s[k]] for k in sorted(s)], 1) for s in series.values()]
        table.names, table.origin = list(series), "the numbered columns, with one layout in each row"
        return add_others(request, table, others) if exported else table
    if len(found := [i for i, column in enumerate(table.columns) if _is_complex(column)]) == 1:
        (index,) = found
        positions = _to_complex(request, table.columns[index][:, None], lines)[:, 0]
        table.columns[index : index + 1] = positions.real, positions.imag
        table.names[index : index + 1] = [table.names[index]] * 2
        table.roles, table.origin = {"x": index, "y": index + 1}, "x + jy"
    return table


def _unnamed(request: Request, cells: np.ndarray, lines: np.ndarray) -> Table:
    """A table without a header, or with the one that pandas gives to columns without names."""
    if is_header(cells[:, 0].tolist()):
        request.row_word = "user"
        return Table(names=cells[:, 0].tolist(), columns=list(cells[:, 1:]), origin="the rows")
    indexed = cells[0, 0] in INDEX and cells.shape[1] > 1
    first = cells[0, int(indexed) :]
    # After an empty corner, a spreadsheet may have given the numbers another format.
    spelt = [f"{value:g}" for value in to_floats(first)] if indexed else first.tolist()
    index = None
    if len(cells) > 1 and spelt == list(map(str, range(len(first)))):
        choice = "header" if indexed else request.pick(["header", "noheader"])
        if not choice:
            row = f"the row {shown(','.join(spelt))}"
            problem = f"{row} may be the header that pandas gives to columns without names, or data."
            raise request.error(lines[0], problem, ["header", "noheader"])
        if choice == "header":
            index, cells, lines = cells[1:, 0] if indexed else None, cells[1:, int(indexed) :], lines[1:]
    if _is_complex(cells):
        return workspace_table(request, {"positions": _to_complex(request, cells, lines)})
    table, order = matrix_table(request, cells)
    if table.roles and not request.words:
        request.warn(0, f"no header; reading the numbers as {order}: {', '.join(table.roles)}.")
    if order.startswith("K"):
        table.lines = lines
        if index is not None:
            table.names.append("index")
            table.columns.append(index)
    else:
        request.row_word = "user"
    return table


def _is_complex(cells: np.ndarray) -> bool:
    return any(map(complex_parts, cells[:HEAD_ROWS].flat))


def _to_complex(request: Request, cells: np.ndarray, lines: np.ndarray) -> np.ndarray:
    values = np.empty(cells.shape, complex)
    for place, cell in np.ndenumerate(cells):
        try:
            values[place] = complex(*map(float, complex_parts(cell))) or complex(cell.replace("i", "j"))
        except ValueError:
            problem = f"x + jy is {shown(cell)}, not a number. Write it as in 12.5+3j."
            raise request.error(lines[place[0]], problem) from None
    return values
