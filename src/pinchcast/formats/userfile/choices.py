"""The choices after a file's name, as in ``room.mat:loc:2xK``, and the refusal that asks for one."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pinchcast.errors import UsageError
from pinchcast.formats.userfile.table import shown


class Unclear(UsageError):
    """A refusal that one of ``options`` may settle, once the choice ``wrong`` is taken back."""

    def __init__(self, message: str, options: Sequence[str], wrong: str | None = None) -> None:
        super().__init__(message)
        self.options, self.wrong = options, wrong


@dataclass
class Request:
    """One attempt to read a file: the choices, which of them were used, and what the user must be told."""

    file: str
    words: list[str]
    heights: bool = False  # whether the column z is read
    used: set[str] = field(default_factory=set)
    warnings: dict[str, str] = field(default_factory=dict)
    part: str = ""  # the sheet or variable that is being read
    row_word: str = "line"
    key: str = "users="  # what the user types before the file's name
    separator: str | None = None  # None outside text files; " " stands for any run of white space

    def place(self, row: int = 0) -> str:
        name = self.file if self.file.isprintable() and self.file else repr(self.file)
        return ", ".join(filter(None, [name, self.part, f"{self.row_word} {row}" if row else ""]))

    def error(self, row: int, message: str, options: Sequence[str] = ()) -> Unclear:
        return Unclear(f"{self.place(row)}: {message}", options)

    def misfit(self, word: str, cause: str) -> Unclear:
        """The refusal of a choice that was given."""
        return Unclear(f"{self.place()}: the choice {shown(word)} {cause}.", [""], wrong=word)

    def warn(self, row: int, message: str, kind: str = "") -> None:
        """Keep a warning until the file is read; of one ``kind``, only the first."""
        self.warnings.setdefault(kind or message, f"{self.place(row)}: {message}")

    def pick(self, names: Sequence[str]) -> str | None:
        """The one among these sheets, variables or readings that was chosen."""
        for word in self.words:
            if (index := _index(word, names)) is not None:
                self.used.add(word)
                return names[index]
        return None

    def role(self, role: str) -> str | None:
        """What follows ``role@``."""
        for word in self.words:
            if word.startswith(f"{role}@"):
                self.used.add(word)
                return word.partition("@")[2]
        return None

    def column(self, role: str, names: Sequence[str]) -> int | None:
        """The column that ``role@`` names, or numbers from 1."""
        word = self.role(role) or ""
        index = _index(word, names)
        return int(word) - 1 if index is None and word.isdecimal() and 0 < int(word) <= len(names) else index

    def spell(self, *more: str) -> str:
        """The argument to type for these choices and ``more``."""
        text = self.key + ":".join([self.file, *self.words, *more])
        return text if re.fullmatch(r"(data: )?[\w=:@./\\~+-]+", text) else f'"{text}"'


def words_for(names: Sequence[str]) -> list[str]:
    """Spell each name so that neither a shell nor Hydra needs quotes; by its number if nothing else does."""
    words = [re.sub(r"[^\w.-]+", "_", name, flags=re.ASCII).strip("_") for name in names]
    return [
        word if word and words.count(word) == 1 and (word == name or not word.isdigit()) else str(number)
        for number, (word, name) in enumerate(zip(words, names, strict=True), start=1)
    ]


def _index(word: str, names: Sequence[str]) -> int | None:
    return next((known.index(word) for known in (names, words_for(names)) if word and word in known), None)


def parse(name: str | Path, heights: bool = False) -> Request:
    """Split off the choices at the longest start of the name that is a file."""
    text = str(name)
    drive = len(os.path.splitdrive(text)[0])
    for end in [len(text), *(i for i in reversed(range(drive, len(text))) if text[i] == ":")]:
        if os.path.isfile(os.path.expanduser(text[:end])):
            return Request(text[:end], [word for word in text[end:].split(":") if word], heights)
    return Request(text, [], heights)


def file_of(name: str | Path) -> Path:
    """The file behind a name such as ``room.mat:loc``. A file that exists under the whole name wins."""
    return Path(os.path.expanduser(parse(name).file))
