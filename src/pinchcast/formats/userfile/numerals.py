"""Read numbers as people spell them, and refuse spellings that have two meanings."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from pinchcast.formats.userfile.choices import Request
from pinchcast.formats.userfile.table import Table, shown

_RANGES = {
    "x": (-1_000_000, 1_000_000, "metres"),
    "y": (-1_000_000, 1_000_000, "metres"),
    "z": (0, 1_000_000, "metres above the ground"),
    "noise_dbm": (-200, 100, "dBm"),
}

# Stricter than float(), which also takes nan, inf and 1_000.
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:[eE][+-]?\d{1,4})?", re.ASCII)
_COMPLEX = re.compile(rf"\(?({_NUMBER.pattern})\+?(?=[+-])({_NUMBER.pattern})[ij]\)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MISSING = re.compile(r"[+-]?(?:nan|inf|infinity)|n/?a|null|none|#(?:n/a|[a-z/0]+[!?]|#+)", re.IGNORECASE)
_TO_ASCII = str.maketrans("−–‐‑－＋．０１２３４５６７８９", "-----+.0123456789")


def plain(cell: str) -> str | None:
    """Spell the number in a cell as Python does, or return None when it holds something else."""
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    return cell.replace(",", ".") if _NUMBER.fullmatch(cell) else None


def to_floats(cells: np.ndarray) -> np.ndarray:
    """The numbers in an array of any kind, with NaN for other cells."""
    if cells.dtype.kind in "fiu":
        return cells.astype(float)
    return np.fromiter((plain(str(cell)) or "nan" for cell in cells.flat), float).reshape(cells.shape)


def complex_parts(cell: str) -> tuple[str, ...]:
    """The x and y in 3+4j, as NumPy, pandas or MATLAB writes it; nothing for any other cell."""
    match = ("j" in cell or "i" in cell) and _COMPLEX.fullmatch(cell)
    return match.groups() if match else ()


def count_numbers(cells: list[str]) -> int:
    """How many coordinates the cells spell out: 3+4j spells two."""
    return sum(1 if plain(cell) is not None else len(complex_parts(cell)) for cell in cells)


def is_missing(cell: str) -> bool:
    """Whether the cell holds a program's mark for no value, such as NaN or #N/A."""
    return _MISSING.fullmatch(cell) is not None


def read_numbers(
    request: Request, table: Table, roles: dict[str, int], ranges: Mapping[str, Any] = _RANGES
) -> dict[str, np.ndarray]:
    """The values of x, y, z and noise_dbm, whose cells must agree on the decimal mark."""
    values, point, comma = {}, None, None
    # Spreadsheets separate by semicolons where the comma is the decimal mark.
    comma_is_decimal = request.separator == ";"
    for name in (name for name in ranges if name in roles):
        cells, (low, high, unit) = table.cells(roles[name]), ranges[name]
        values[name] = np.empty(len(cells))
        for user, cell in enumerate(cells):
            if (text := plain(cell)) is None:
                raise request.error(table.line(user), _not_a_number(cell, name))
            if not low <= (value := float(text)) <= high:
                problem = f"{name} is {shown(cell)}, outside [{low}, {high}]. Give it in {unit}."
                raise request.error(table.line(user), problem)
            if "," in cell:
                comma = comma or (table.line(user), shown(cell))
                comma_is_decimal = comma_is_decimal or not _THOUSANDS.fullmatch(cell)
            elif not point and "." in text:
                point = f"{shown(cell)} in {request.row_word} {table.line(user)}"
            values[name][user] = value + 0.0  # -0.0 + 0.0 is 0.0
    if comma and (point or not comma_is_decimal):
        row, cell = comma
        problem = f"the comma in {cell} may mark decimals or thousands"
        problem = f"{cell} has a comma, but {point} has a point" if point else problem
        raise request.error(row, f"{problem}. Use a decimal point and no thousands separator.")
    return values


def _not_a_number(cell: str, name: str) -> str:
    if not cell:
        return f"{name} is empty. Fill in the cell or delete the row."
    if is_missing(cell):
        return f"{name} is {shown(cell)}, not a finite number. Fill in the value or delete the row."
    if cell.startswith("="):
        return f"{name} is the formula {shown(cell)} with no saved value. Open the file in Excel and save it."
    return f"{name} is {shown(cell)}, not a number. Write a plain number such as 12.5, with no unit."
