"""Find the header of a table and the position of each column in it."""

from dataclasses import dataclass
from difflib import get_close_matches

from pinchcast.errors import UsageError
from pinchcast.formats.userfile.names import Name, is_header, other_unit_in, recognise, squash
from pinchcast.formats.userfile.numerals import count_numbers
from pinchcast.formats.userfile.table import Row, Table, listed, log, shown


@dataclass(frozen=True)
class Columns:
    """How to read the rows of a table."""

    positions: dict[str, int]
    first_row: int  # the index, among the non-blank rows, at which the data starts
    span: range  # the cells that belong to the table
    header: Row | None


def is_data(row: Row) -> bool:
    return not row.comment and 2 <= count_numbers(row.cells) == len(row.filled)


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


def named_columns(table: Table, head: list[Row], index: int) -> Columns:
    header = head[index]
    for row in head[:index]:
        if is_data(row):
            raise table.error(
                row.number,
                f"the numbers {shown(row.text)} stand above the header in {table.row_word} {header.number}. "
                "Move the header to the top, or delete them.",
            )
    names = {i: name for i, cell in enumerate(header.cells) if (name := recognise(cell))}
    # The header of a .mat file is made from its variable names and has no row number.
    place = table.place(header.number) if header.number else table.source
    positions = _positions(place, header.cells, names)
    if not (names[positions["x"]].unit and names[positions["y"]].unit):
        check_title_units(table, head[:index] + [row for row in head[index + 1 :] if row.comment])
    ignored = [cell for i, cell in enumerate(header.cells) if cell and i not in positions.values()]
    _check_spelling(place, ignored, positions)
    if ignored:
        log.warning(
            f"{place}: ignoring {listed(ignored)}; the columns read are realization, x, y, noise_dbm."
        )
    width = max(i for i, cell in enumerate(header.cells) if cell) + 1
    return Columns(positions, index + 1, range(width), header)


def check_title_units(table: Table, titles: list[Row]) -> None:
    for row in titles:
        if unit := other_unit_in(row.text):
            raise table.error(
                row.number,
                f"{shown(row.text)} names the unit {shown(unit)}. "
                "Give positions in metres, under the header x (m), y (m).",
            )


def _positions(place: str, cells: list[str], names: dict[int, Name]) -> dict[str, int]:
    positions: dict[str, int] = {}
    for index, name in names.items():
        if not name.has_right_unit:
            continue
        if name.column in positions:
            raise UsageError(
                f"{place}: {shown(cells[positions[name.column]])} and {shown(cells[index])} both name "
                f"the column {name.column}. Delete or rename one."
            )
        positions[name.column] = index
    for index, name in names.items():
        if name.column not in positions:
            unit = "dBm" if name.column == "noise_dbm" else "metres"
            cause = f"is not in {unit}" if name.unit else "has no unit"
            raise UsageError(
                f"{place}: the column {shown(cells[index])} {cause}. "
                f"Give its values in {unit} and name it {name.column}."
            )
    return positions


def _check_spelling(place: str, ignored: list[str], positions: dict[str, int]) -> None:
    """Ignoring a misspelt optional column would merge the layouts or drop the noise."""
    absent = {squash(name): name for name in ("realization", "noise_dbm") if name not in positions}
    for cell in ignored:
        if close := get_close_matches(squash(cell), absent, n=1, cutoff=0.85):
            raise UsageError(
                f"{place}: the column {shown(cell)} looks like a misspelt {absent[close[0]]}. "
                "Correct its name, or delete it."
            )
