"""Read numbers as people spell them, and refuse spellings that have two meanings."""

import re

from pinchcast.formats.userfile.table import Table, shown

COORDINATE_RANGE = (-1e6, 1e6)
NOISE_RANGE_DBM = (-200.0, 100.0)

# Stricter than float(), which also takes nan, inf and 1_000.
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:[eE][+-]?\d{1,4})?", re.ASCII)
_UNSIGNED = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,4})?"
_COMPLEX = re.compile(
    rf"\(?(?:([+-]?{_UNSIGNED}) *(?=[+-]))?(?:\+(?=-))?([+-]?) *"
    rf"(?:({_UNSIGNED})\*?[ij]|(?<=[+ -])[ij]\*?({_UNSIGNED}))\)?",
    re.ASCII,
)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MISSING = re.compile(r"[+-]?(?:nan|inf|infinity)|n/?a|null|none|#(?:n/a|[a-z/0]+[!?]|#+)", re.IGNORECASE)
_TO_ASCII = str.maketrans("−–‐‑－＋．０１２３４５６７８９", "-----+.0123456789")


def plain(cell: str) -> str | None:
    """Spell the number in a cell as Python does, or return None when it holds something else."""
    if not cell.isascii():
        cell = cell.translate(_TO_ASCII)
    return cell.replace(",", ".") if _NUMBER.fullmatch(cell) else None


def count_numbers(cells: list[str]) -> int:
    """How many coordinates the cells spell out: 3+4j spells two."""
    return sum(1 if plain(cell) is not None else complex_parts(cell) for cell in cells)


def complex_parts(cell: str) -> int:
    """2 for 3+4j, 1 for 4j, and 0 for what is not a complex number."""
    match = ("j" in cell or "i" in cell) and _COMPLEX.fullmatch(cell.translate(_TO_ASCII))
    return 1 + bool(match[1]) if match else 0


def to_complex(table: Table, cell: str, row: int) -> complex:
    """Read x + jy as NumPy, pandas or MATLAB writes it."""
    if match := _COMPLEX.fullmatch(cell.translate(_TO_ASCII)):
        return complex(float(match[1] or 0), float(match[2] + (match[3] or match[4])))
    if "," in cell or (text := plain(cell)) is None:
        raise table.error(row, _not_a_number(cell, "x + jy"))
    return complex(text)


def is_missing(cell: str) -> bool:
    """Whether the cell holds a program's mark for no value, such as NaN or #N/A."""
    return _MISSING.fullmatch(cell) is not None


class NumberReader:
    """Converts the cells of one table, and checks that they agree on the decimal mark."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._point: tuple[int, str] | None = None
        self._comma: tuple[int, str] | None = None
        # Spreadsheets separate by semicolons where the comma is the decimal mark.
        self._comma_is_decimal = table.separator == ";"

    def read(self, cell: str, name: str, row: int) -> float:
        text = plain(cell)
        if text is None:
            raise self._table.error(row, _not_a_number(cell, name))
        if "," in cell:
            self._comma = self._comma or (row, cell)
            self._comma_is_decimal = self._comma_is_decimal or not _THOUSANDS.fullmatch(cell)
        elif self._point is None and "." in text:
            self._point = (row, cell)
        value = float(text)
        low, high = NOISE_RANGE_DBM if name == "noise_dbm" else COORDINATE_RANGE
        if not low <= value <= high:
            unit = "dBm" if name == "noise_dbm" else "metres"
            raise self._table.error(
                row, f"{name} is {shown(cell)}, outside [{low:.0f}, {high:.0f}]. Give it in {unit}."
            )
        return value

    def finish(self) -> None:
        if self._comma is None:
            return
        row, cell = self._comma
        if self._point:
            raise self._table.error(
                row,
                f"{shown(cell)} has a comma, but {shown(self._point[1])} in {self._table.row_word} "
                f"{self._point[0]} has a point. Use one decimal mark and no thousands separator.",
            )
        if not self._comma_is_decimal:
            raise self._table.error(
                row,
                f"the comma in {shown(cell)} may mark decimals or thousands. "
                "Use a decimal point and no thousands separator.",
            )


def _not_a_number(cell: str, name: str) -> str:
    if not cell:
        return f"{name} is empty. Fill in the cell or delete the row."
    if is_missing(cell):
        return f"{name} is {shown(cell)}, not a finite number. Fill in the value or delete the row."
    if cell.startswith("="):
        return f"{name} is the formula {shown(cell)} with no saved value. Open the file in Excel and save it."
    return f"{name} is {shown(cell)}, not a number. Write a plain number such as 12.5, with no unit."
