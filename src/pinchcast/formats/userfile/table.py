"""The table that every file format is turned into, and the wording of messages about it."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pinchcast.errors import UsageError

MAX_FILE_BYTES = 100_000_000
# The header and the separator are looked for in this many non-blank rows.
HEAD_ROWS = 200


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


@dataclass
class Table:
    """Named columns of one shape: (K,), or (R, K) where the file keeps its layouts apart."""

    names: list[str]
    columns: list[np.ndarray]
    roles: dict[str, int] = field(default_factory=dict)  # the columns that their place gives a role
    lines: np.ndarray | None = None  # the row of the file behind each index of the first axis
    header: int = 0  # the row that holds the names, if one does
    origin: str = ""  # what the columns were made from, if they are not the file's own

    def cells(self, index: int) -> list[str]:
        """A column as text, one cell for each user."""
        return [str(item).strip() for item in self.columns[index].ravel().tolist()]

    def line(self, user: int) -> int:
        """The row of the file, or else the element, in which a user stands."""
        return user + 1 if self.lines is None else self.lines[user * len(self.lines) // self.columns[0].size]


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


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(shown, names[:6])) + (", ..." if len(names) > 6 else "")


def size_of(array: np.ndarray) -> str:
    return "x".join(map(str, array.shape)) or "1"


def check_size(source: str, size: int, what: str = "the file") -> None:
    if size > MAX_FILE_BYTES:
        raise UsageError(
            f"{source}: {what} is larger than the limit of {MAX_FILE_BYTES / 1e6:g} MB. "
            "Keep only the users' table, or fewer realizations."
        )
