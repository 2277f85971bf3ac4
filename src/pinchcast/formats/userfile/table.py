"""The rows of text cells that every file format is turned into, and the wording of their messages."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from pinchcast.errors import UsageError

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
    rows: Iterator[Row]
    row_word: str = "line"
    separator: str | None = None  # None outside text files; " " stands for any run of white space

    def place(self, number: int) -> str:
        return f"{self.source}, {self.row_word} {number}"

    def error(self, number: int, message: str) -> UsageError:
        return UsageError(f"{self.place(number)}: {message}")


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
