"""Read the rows of a table and group them into layouts of equal size."""

from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain, islice

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.formats.userfile.columns import Columns, find_header, named_columns
from pinchcast.formats.userfile.headerless import confirm_reading, unnamed_columns
from pinchcast.formats.userfile.numerals import NumberReader, count_numbers, is_missing, plain
from pinchcast.formats.userfile.table import HEAD_ROWS, Row, Table, log, shown


@dataclass(frozen=True)
class UsersFile:
    """The layouts in a users file."""

    xy: np.ndarray  # float64, (realizations, K, 2), metres
    noise_dbm: np.ndarray | None  # float64, (realizations, K)
    groups: np.ndarray | None = None  # int64, (realizations, K), from 0; None for one group


class _Groups:
    """Numbers the realization labels in order of first appearance."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._known: dict[str | Decimal, int] = {}
        self.labels: list[str] = []
        self.first_rows: list[int] = []
        self.ids = array("q")

    def add(self, cell: str, row: int) -> None:
        if cell not in self._known:
            if not cell or is_missing(cell) or cell.startswith("="):
                value = shown(cell) if cell else "empty"
                raise self._table.error(row, f"realization is {value}. Give every row its layout's label.")
            number = plain(cell)
            # Decimal keeps long labels such as 64-bit seeds apart, which float would merge.
            index = self._known.setdefault(cell if number is None else Decimal(number), len(self.labels))
            self._known[cell] = index
            if index == len(self.labels):
                self.labels.append(cell)
                self.first_rows.append(row)
        self.ids.append(self._known[cell])

    def order(self) -> np.ndarray:
        """The rows of each layout, as an array of shape (realizations, K)."""
        sizes = np.bincount(self.ids).tolist()
        usual = Counter(sizes).most_common(1)[0][0]
        for index, size in enumerate(sizes):
            if size != usual:
                raise self._table.error(
                    self.first_rows[index],
                    f"realization {shown(self.labels[index])} has K = {size}, but realization "
                    f"{shown(self.labels[sizes.index(usual)])} has K = {usual}. "
                    "Give every realization the same number of users.",
                )
        return np.argsort(self.ids, kind="stable").reshape(len(sizes), usual)


def to_layouts(table: Table) -> UsersFile:
    head = list(islice(table.rows, HEAD_ROWS))
    if not head:
        raise UsageError(f"{table.source}: the file is empty. Give it a header x,y and one row per user.")
    header = find_header(head)
    columns = unnamed_columns(table, head) if header is None else named_columns(table, head, header)
    values, groups = _read_rows(table, columns, chain(head[columns.first_row :], table.rows))
    if not len(values["x"]):
        raise UsageError(f"{table.source}: there are no users below the header. Add one row per user.")
    if header is None:
        confirm_reading(table, values, groups.labels, np.asarray(groups.ids))
    order = groups.order() if groups.labels else np.arange(len(values["x"]))[None]
    xy = np.stack([values["x"][order], values["y"][order]], axis=-1)
    return UsersFile(xy, values["noise_dbm"][order] if "noise_dbm" in values else None)


def _read_rows(table: Table, columns: Columns, rows: Iterable[Row]) -> tuple[dict[str, np.ndarray], _Groups]:
    positions, width = columns.positions, columns.span.stop
    numeric = [(name, positions[name], array("d")) for name in ("x", "y", "noise_dbm") if name in positions]
    label, height = positions.get("realization"), positions.get("z")
    numbers, groups = NumberReader(table), _Groups(table)
    warned_short = warned_comment = False
    for row in rows:
        number, cells, comment = row
        if comment:
            if not warned_comment and count_numbers(cells) >= 2:
                warned_comment = True
                log.warning(f"{table.place(number)}: skipping the commented-out row {shown(row.text)}.")
            continue
        if len(cells) != width or columns.span.start:
            _check_width(table, columns, row)
            if len(cells) < width and table.separator and not warned_short:
                warned_short = True
                log.warning(f"{table.place(number)}: fewer cells than the header; check none is lost.")
            cells = cells + [""] * (width - len(cells))
        for name, position, column in numeric:
            column.append(numbers.read(cells[position], name, number))
        if label is not None:
            groups.add(cells[label], number)
        if height is not None and cells[height] and float(plain(cells[height]) or "nan") != 0:
            log.warning(
                f"{table.place(number)}: ignoring z = {shown(cells[height])}; users are on the floor."
            )
            height = None
    numbers.finish()
    return {name: np.asarray(column) + 0.0 for name, _, column in numeric}, groups  # -0.0 + 0.0 is 0.0


def _check_width(table: Table, columns: Columns, row: Row) -> None:
    """Refuse a row whose cells may have moved into the wrong columns."""
    span, header = columns.span, columns.header
    found = f"{shown((table.separator or ' ').join(row.cells))} has {len(row.cells)} cell(s)"
    expected = f"{'the header has' if header else 'other rows have'} {len(span)}"
    # A row may leave out trailing notes, but only where separators and header pin each cell to its column.
    strict = table.separator == " " or (header is not None and header.comment)
    needed = span.stop if strict else max(columns.positions.values()) + 1
    if table.separator and len(row.cells) < needed:
        raise table.error(row.number, f"{found}, but {expected}. Give every row one value per column.")
    outside = [cell for index, cell in enumerate(row.cells) if cell and index not in span]
    if not outside or (header and table.separator is None):
        return
    split_number = table.separator == "," and any(map(plain, outside))
    if header and len(row.cells) <= len(header.cells) and not split_number:
        return  # notes in a column without a name
    mend = "Give every row one value per column."
    if split_number:
        mend = "Name every column; for decimal commas, separate the cells by semicolons."
    raise table.error(row.number, f"{found}, but {expected}. {mend}")
