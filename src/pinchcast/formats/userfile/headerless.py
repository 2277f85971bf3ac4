"""Decide what the columns of a table without a header are, where only one reading is plausible."""

import re
from collections import Counter

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.formats.userfile.columns import Columns, check_title_units
from pinchcast.formats.userfile.names import columns_named
from pinchcast.formats.userfile.numerals import count_numbers, is_missing, plain
from pinchcast.formats.userfile.table import Row, Table, log, shown

_READINGS = {2: ("x", "y"), 3: ("realization", "x", "y"), 4: ("realization", "x", "y", "noise_dbm")}
# A column that stays below this looks like a noise power in dBm rather than a coordinate.
_NOISE_LIKE = -30.0
_ADD_HEADER = "Add a header such as x,y or realization,x,y."


def unnamed_columns(table: Table, head: list[Row]) -> Columns:
    """Propose a reading from the number of columns; confirm_reading checks it against the values."""
    spans = Counter(_span(row) for row in head if not row.comment and count_numbers(row.cells) >= 2)
    if not spans:
        raise table.error(
            head[0].number,
            f"found {shown(head[0].text)}, but no columns x and y. Give a header x,y and one row per user.",
        )
    span = spans.most_common(1)[0][0]
    start = next(i for i, row in enumerate(head) if not _is_title(table, row, len(span)))
    check_title_units(table, head[:start])
    if len(span) not in _READINGS:
        raise table.error(
            head[start].number, f"{len(span)} columns and no header; each row must be one user. {_ADD_HEADER}"
        )
    for row in head[:start]:
        log.warning(f"{table.place(row.number)}: skipping {shown(row.text)} as a title.")
    return Columns(dict(zip(_READINGS[len(span)], span, strict=True)), start, span, header=None)


def _span(row: Row) -> range:
    filled = [index for index, cell in enumerate(row.cells) if cell]
    return range(filled[0], filled[-1] + 1)


def _is_title(table: Table, row: Row, width: int) -> bool:
    """Tell a title from a row of data, however damaged; refuse a header that lacks x or y."""
    if not row.comment and count_numbers(row.cells) >= 2 and len(_span(row)) == width:
        return False
    words = re.split(r"[\s;,|]+", row.text)
    numeric = sum(is_missing(word) or any(map(str.isdigit, word)) for word in words)
    fills_columns = len(row.filled) == width and not (row.comment and table.separator == " ")
    names_columns = columns_named(row.cells) or {"x", "y"} <= columns_named(words)
    if (fills_columns and not (count_numbers(row.cells) or any(map(is_missing, row.cells)))) or (
        names_columns and not count_numbers(row.cells)
    ):
        raise table.error(
            row.number,
            f"{shown(row.text)} is neither numbers nor a header with columns x and y. "
            "Name the columns x and y, separated as the numbers are.",
        )
    return row.comment or (not fills_columns and plain(words[0]) is None and 2 * numeric < len(words))


def confirm_reading(table: Table, values: dict[str, np.ndarray], labels: list[str], ids: np.ndarray) -> None:
    """Refuse the proposed reading if it is in doubt, and announce it otherwise."""
    names = _READINGS[len(values) + bool(labels)]
    if labels and (doubt := _doubt(values, labels, ids)):
        raise UsageError(f"{table.source}: {len(names)} columns and no header, and {doubt}. {_ADD_HEADER}")
    log.warning(f"{table.source}: no header; reading the columns as {', '.join(names)}.")


def _doubt(values: dict[str, np.ndarray], labels: list[str], ids: np.ndarray) -> str | None:
    count = len(labels)
    users = len(ids) // count
    numbers = [float(plain(label) or "nan") for label in labels]
    if (
        users < 2
        or numbers not in (list(range(count)), list(range(1, count + 1)))
        or not np.array_equal(ids, np.arange(count).repeat(users))
    ):
        return "the first does not count layouts from 0 or 1 in equal runs of two rows or more"
    x, y = values["x"].reshape(count, users), values["y"]
    if x[0, 0] in (0, 1) and ((np.diff(x) == 1).all() and (x == x.round()).all()):
        return "the second may number the users"
    if "noise_dbm" in values:
        return None if (values["noise_dbm"] < _NOISE_LIKE).all() else "the last may be a coordinate"
    if (y < _NOISE_LIKE).all():
        return "they may be x, y, noise_dbm"
    if (y == y[0]).all() or (count > 1 and (x == x[0]).all()):
        return "they may be x, y, z"
    return None
