"""The rows of text cells that every file format is turned into, and the wording of their messages."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import NamedTuple

from pinchcast.errors import UsageError
from pinchcast.formats.userfile.choices import Request

MAX_FILE_BYTES = 100_000_000
# The header and the separator are looked for in this many non-blank rows.
HEAD_ROWS = 200

log = logging.getLogger("pinchcast")


class Row(NamedTuple):
    """A non-blank row with trimmed cells, numbered as its editor numbers it."""

    number: int
    cells: list[str]
    comment: bool = False

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def text(self) -> str:
        return " ".join(self.filled)


@dataclass(frozen=True)
class Table:
    """Rows that can be read once, and where they come from."""

    source: str
    request: Request
    rows: Iterator[Row] = field(default_factory=lambda: iter(()))
    row_word: str = "line"
    separator: str | None = None  # None outside text files; " " stands for any run of white space

    def place(self, number: int) -> str:
        return f"{self.source}, {self.row_word} {number}" if number else self.source

    def error(self, number: int, message: str) -> UsageError:
        return UsageError(f"{self.place(number)}: {message}")

    def warn(self, number: int, message: str, once: str | None = None) -> None:
        """Keep a warning until the file is read, unless an earlier one holds the words ``once``."""
        if once is None or not any(once in earlier for earlier in self.request.warnings):
            self.request.warnings.append(f"{self.place(number)}: {message}")

    def after(self, rows: list[Row]) -> "Table":
        """The table with rows that were taken from it put back."""
        return replace(self, rows=chain(rows, self.rows))

    def data(self) -> Iterator[Row]:
        """The rows that are not comments."""
        for row in self.rows:
            if not row.comment:
                yield row
            elif sum(cell.lstrip("+-−.")[:1].isdigit() for cell in row.cells) >= 2:
                self.warn(row.number, f"skipping the commented-out row {shown(row.text)}.", "commented-out")


@contextmanager
def reading(refusal: str) -> Iterator[None]:
    """Libraries let any error through on a damaged file, and warn about parts that do not matter here."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except UsageError:
        raise
    except Exception as error:
        raise UsageError(refusal) from error


def shown(text: str) -> str:
    """Quote text from the file so that it stays short and on one line."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: list[str]) -> str:
    return ", ".join(map(shown, names[:6])) + (", ..." if len(names) > 6 else "")


def check_size(source: str, size: int, what: str = "the file") -> None:
    if size > MAX_FILE_BYTES:
        raise UsageError(
            f"{source}: {what} is larger than the limit of {MAX_FILE_BYTES / 1e6:g} MB. "
            "Keep only the users' table, or fewer realizations."
        )
