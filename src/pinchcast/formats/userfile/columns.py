"""Find the header of a table and the position of each column in it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from difflib import get_close_matches

from pinchcast.errors import UsageError
from pinchcast.formats.userfile.choices import Unclear, words_for
from pinchcast.formats.userfile.names import (
    ROLES,
    Name,
    is_header,
    numbered,
    other_unit_in,
    recognise,
    squash,
)
from pinchcast.formats.userfile.numerals import count_numbers
from pinchcast.formats.userfile.table import Row, Table, listed, shown


@dataclass(frozen=True)
class Columns:
    """The rows of users, and the cell in them that plays each role."""

    table: Table
    header: Row  # numbered 0 if it is not a row of the file
    positions: dict[str, int]
    origin: str = ""  # what the columns were made from, if they are not the file's own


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


def named_columns(table: Table, head: list[Row], index: int) -> Columns:
    header = head[index]
    for row in head[:index]:
        if is_data(row):
            raise table.error(
                row.number,
                f"the numbers {shown(row.text)} stand above the header in {table.row_word} {header.number}. "
                "Move the header to the top, or delete them.",
            )
    columns = assign(table.after(head[index + 1 :]), header, {})
    names = [recognise(header.cells[columns.positions[role]]) for role in "xy"]
    if not all(name and name.unit for name in names):
        check_title_units(table, head[:index] + [row for row in head[index + 1 :] if row.comment])
    return columns


def wide_columns(table: Table, head: list[Row]) -> Columns | None:
    """Read a table with one layout in each row, under user_x_1, user_y_1, ..., as an export is."""
    index = next((i for i, row in enumerate(head) if is_header(list(numbered(row.cells)))), None)
    if index is None:
        return None
    header, series = head[index], numbered(head[index].cells)
    users = sorted(next(iter(series.values())))
    exported = "user_rate_1" in header.cells
    if len(users) == 1 and not exported:
        return None
    if any(set(numbers) != set(users) for numbers in series.values()):
        raise table.error(header.number, f"the columns {listed(list(series))} do not number the same users.")
    check_title_units(table, head[:index])
    origin = f"the numbered columns {listed(list(series))}, with one layout in each row"
    if not exported:  # an export's other columns are results
        taken = {position for numbers in series.values() for position in numbers.values()}
        others = {cell: i for i, cell in enumerate(header.cells) if cell and i not in taken}
        series |= {cell: dict.fromkeys(users, i) for cell, i in others.items()}
    needed = max(max(numbers.values()) for numbers in series.values()) + 1

    def unfold() -> Iterator[Row]:
        for row in table.after(head[index + 1 :]).data():
            cells = fit(table, header, row, needed)
            for user in users:
                yield Row(row.number, [str(row.number), *(cells[s[user]] for s in series.values())])

    long = replace(table, rows=unfold())
    return replace(assign(long, Row(0, ["R", *series]), {"realization": 0}), origin=origin)


def check_title_units(table: Table, titles: list[Row]) -> None:
    for row in titles:
        if unit := other_unit_in(row.text):
            raise table.error(
                row.number,
                f"{shown(row.text)} names the unit {shown(unit)}. "
                "Give positions in metres, under the header x (m), y (m).",
            )


def assign(table: Table, header: Row, defaults: dict[str, int]) -> Columns:
    """Give each role its column: the one chosen, else the one in ``defaults``, else the one of that name."""
    place, cells = table.place(header.number), header.cells
    given: dict[str, int | None] = {}
    for role in ROLES:
        if (word := table.request.role(role)) is not None:
            given[role] = index = table.request.column(role, cells)
            if index is None and (word != "none" or role in "xy"):
                problem = f"{place}: there is no column {shown(word)} among {listed(cells)}."
                raise Unclear(problem, wrong=f"{role}@{word}")
            if index is not None and list(given.values()).count(index) > 1:
                raise Unclear(f"{place}: {shown(word)} is chosen twice.", wrong=f"{role}@{word}")
    if table.request.role("K") is not None:
        given.setdefault("realization", None)
    given = {role: index for role, index in defaults.items() if index not in given.values()} | given
    names = {i: name for i, cell in enumerate(cells) if (name := recognise(cell))}
    names = {i: name for i, name in names.items() if name.column not in given and i not in given.values()}
    for role, index in given.items():
        if index is not None:
            known = recognise(cells[index])
            unit = (known and known.unit) or other_unit_in(cells[index]) or ""
            names[index] = Name(role, unit or ("dbm" if role == "noise_dbm" else ""))
    positions = _positions(place, cells, names)
    if not {"x", "y"} <= set(positions):
        raise UsageError(f"{place}: found no columns x and y. Choose both, as in :x@1:y@2.")
    ignored = [cell for i, cell in enumerate(cells) if cell and i not in positions.values()]
    _check_spelling(place, cells, ignored, [*positions, *given])
    if ignored:
        word = words_for(cells)[cells.index(ignored[0])]
        hint = f"; if one numbers the layouts, choose it as in :realization@{word}"
        table.warn(header.number, f"ignoring {listed(ignored)}{hint * ('realization' not in positions)}.")
    return Columns(table=table, header=header, positions=positions)


def _positions(place: str, cells: list[str], names: dict[int, Name]) -> dict[str, int]:
    positions: dict[str, int] = {}
    for role in dict.fromkeys(name.column for name in names.values()):
        found = [index for index, name in names.items() if name.column == role]
        right = [index for index in found if names[index].has_right_unit]
        right = [index for index in right if not names[index].loose] or right
        if not right:
            unit = "dBm" if role == "noise_dbm" else "metres"
            cause = f"is not in {unit}" if names[found[0]].unit else "has no unit"
            raise Unclear(
                f"{place}: the column {shown(cells[found[0]])} {cause}. "
                f"Give its values in {unit} and name it {role}.",
                ["noise_dbm@none"] if role == "noise_dbm" else [],
            )
        if len(right) > 1:
            raise Unclear(
                f"{place}: {shown(cells[right[0]])} and {shown(cells[right[1]])} both name "
                f"the column {role}.",
                [f"{role}@{words_for(cells)[index]}" for index in right],
            )
        positions[role] = right[0]
    return positions


def _check_spelling(place: str, cells: list[str], ignored: list[str], settled: list[str]) -> None:
    """Ignoring a misspelt optional column would merge the layouts or the groups, or drop the noise."""
    absent = {squash(name): name for name in ("realization", "noise_dbm", "group") if name not in settled}
    for cell, word in zip(cells, words_for(cells), strict=True):
        if cell in ignored and (close := get_close_matches(squash(cell), absent, n=1, cutoff=0.85)):
            role = absent[close[0]]
            raise Unclear(
                f"{place}: the column {shown(cell)} looks like a misspelt {role}.",
                [f"{role}@{word}", f"{role}@none"],
            )


def fit(table: Table, header: Row, row: Row, needed: int, start: int = 0) -> list[str]:
    """A row's cells, one for each column. Refuse a row whose cells may have moved into the wrong columns."""
    width = len(header.cells)
    while width > needed and not header.cells[width - 1]:
        width -= 1
    if len(row.cells) == width and not start:
        return row.cells
    named, span = bool(header.number), range(start, width)
    found = f"{shown((table.separator or ' ').join(row.cells))} has {len(row.cells)} cell(s)"
    problem = f"{found}, but {'the header has' if named else 'other rows have'} {len(span)}."
    mend = "Give every row one value per column."
    # A row may leave out trailing notes, but only where separators and header pin each cell to its column.
    if table.separator and len(row.cells) < (width if table.separator == " " or header.comment else needed):
        raise table.error(row.number, f"{problem} {mend}")
    outside = [cell for index, cell in enumerate(row.cells) if cell and index not in span]
    if table.separator == "," and count_numbers(outside):
        mend = "Name every column; for decimal commas, separate the cells by semicolons."
    elif named and (table.separator is None or len(row.cells) <= len(header.cells)):
        outside = []  # notes in a column without a name
    if outside:
        raise table.error(row.number, f"{problem} {mend}")
    if len(row.cells) < width and table.separator:
        table.warn(row.number, "fewer cells than the header; check none is lost.", once="fewer cells")
    return row.cells + [""] * (width - len(row.cells))
