"""Keeps the paths of the author's machine out of a pack."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any

from pinchcast.errors import UsageError
from pinchcast.formats.userfile import file_of
from pinchcast.studies.points import Point


class PrivatePaths:
    """Cuts folders from the texts that are only read, and refuses them in every other file."""

    def __init__(self) -> None:
        self.folders = {Path.home(), Path.cwd()}  # no packed file may name one
        self._of_data: set[Path] = set()
        self._long: dict[str, list[str]] = {}  # the values behind each shortened one

    def note(self, name: str) -> None:
        """Note the folder of a data file or a users file, to cut it from texts."""
        if (path := file_of(name)).is_absolute():
            self._of_data.add(path.parent)

    def shortened(self, text: str) -> str:
        """The text with each path cut down to what follows its folder."""
        for folder in sorted(self.folders | self._of_data, reverse=True):  # a folder comes before its parent
            text = re.sub(_spelled(folder) + r"([/\\]*)", lambda found: "" if found[1] else ".", text)
        return text

    def shown(self, point: Point) -> Point:
        """A point with no folders in its legend and on its axis."""
        curve = {key: self._distinct(value) for key, value in point.curve.items()}
        x, label = self._distinct(point.x), self._distinct(point.label)
        return dataclasses.replace(point, x=x, curve=curve, label=label)

    def check(self, files: dict[Path, bytes]) -> None:
        """Refuse a file that names one of the folders."""
        for folder in sorted(self.folders):
            for place, content in files.items():
                if re.search(os.fsencode(_spelled(folder)), content):
                    raise UsageError(
                        f"{place} holds the path {folder} of this machine, so nothing was packed. Remove "
                        "the path, or give it to the plug-in as an option, and run the job again."
                    )

    def _distinct(self, value: Any) -> Any:
        """A shortened value, with a number if another one was shortened to the same text."""
        if not isinstance(value, str):
            return value
        same = self._long.setdefault(short := self.shortened(value), [])
        if value not in same:
            same.append(value)
        return f"{short} ({same.index(value) + 1})" if same.index(value) else short


def _spelled(folder: Path) -> str:
    """A pattern for a folder with either kind of slash. For the root, it matches nothing."""
    spelled = re.escape(folder.as_posix()).replace("/", r"[/\\]+")
    return rf"(?<![\w.]){spelled}(?![\w-])" if folder.name else "(?!)"
