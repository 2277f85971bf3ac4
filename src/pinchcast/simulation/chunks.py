"""The finished chunks of one scheme, as files in a folder. A chunk may be any range of layouts."""

import contextlib
import re
import shutil
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pinchcast.formats.files import replacing
from pinchcast.model.objective import Objective
from pinchcast.model.results import ArrayScores, Results, Scores, join, nested, present

Solve = Callable[[range], Any]  # gives the scores of layouts whose chunk is damaged or gone
_NOT_IN_A_CHUNK = ("baselines", "objective", "user_margin_mm", "position_margin_mm")


@dataclass(frozen=True)
class Chunks:
    """A folder, which need not exist yet. Jobs that differ only in ``realizations`` share it."""

    folder: Path

    def finished(self) -> list[range]:
        """The layouts of each chunk, in order. Chunks of two commands may overlap."""
        names = (re.fullmatch(r"(\d+)-(\d+)", file.stem) for file in self.folder.glob("*.npz"))
        return sorted((range(*map(int, name.groups())) for name in names if name), key=min)

    def missing(self, wanted: range) -> list[range]:
        """The ranges of the wanted layouts that no chunk has."""
        gaps, reached = [], wanted.start
        for chunk in self.finished():
            gaps.append(range(reached, min(chunk.start, wanted.stop)))
            reached = max(reached, chunk.stop)
        return [gap for gap in (*gaps, range(reached, wanted.stop)) if gap]

    def save(self, first: int, scores: Any) -> None:
        """Keep the scores of the layouts from ``first`` on."""
        columns = present(scores)
        rows = np.empty(len(scores.rate), [(name, v.dtype, v.shape[1:]) for name, v in columns.items()])
        for name, values in columns.items():  # one array loads many times as fast as several
            rows[name] = values
        self.folder.mkdir(parents=True, exist_ok=True)
        with (
            contextlib.suppress(FileNotFoundError),  # another command may clear the folder just now
            replacing(self._file(range(first, first + len(rows)))) as path,
            path.open("wb") as file,
        ):
            np.savez(file, rows=rows)

    def load(self, chunk: range) -> Any:
        """A chunk's scores; None if it is damaged, or another command has deleted it."""
        try:
            with self._file(chunk).open("rb") as file, np.load(file) as arrays:
                rows = arrays["rows"]
            return _scores({name: rows[name].copy() for name in rows.dtype.names})
        except (OSError, KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            return None

    def batches(self, count: int, size: int, solve: Solve) -> Iterator[Any]:
        """The scores of the first ``count`` layouts, ``size`` at a time, however they are cut on the disk."""
        chunks, held, reached = iter(self.finished()), [], 0
        for first in range(0, count, size):
            stop = min(first + size, count)
            while reached < stop:
                chunk = next(chunks, range(count, count))
                for start in range(reached, min(chunk.start, count), size):
                    held.append(solve(range(start, min(start + size, chunk.start, count))))
                reached = max(reached, chunk.start)
                if reached < min(chunk.stop, count) and (scores := self.load(chunk)):
                    held.append(rows_of(scores, slice(reached - chunk.start, None)))
                    reached = chunk.stop
            whole = join(held) if held[1:] else held[0]
            yield rows_of(whole, slice(stop - first))
            held = [rows_of(whole, slice(stop - first, None))] if reached > stop else []

    def clear(self) -> None:
        """Delete the folder."""
        shutil.rmtree(self.folder, ignore_errors=True)

    def discard(self, count: int) -> None:
        """Delete the folder, unless a longer job has got past these layouts and still needs it."""
        if all(chunk.stop <= count for chunk in self.finished()):
            self.clear()

    def _file(self, chunk: range) -> Path:
        return self.folder / f"{chunk.start}-{chunk.stop}.npz"


def as_results(schemes: Iterable[Iterator[Any]], names: Sequence[str], goal: Objective) -> Iterator[Results]:
    """Put together the batches of PASS, which is the first scheme, and of the baselines with these names."""
    for own, *arrays in zip(*schemes, strict=True):
        yield Results(**vars(own), baselines=dict(zip(names, arrays, strict=True)), objective=goal)


def rows_of(scores: Any, rows: slice) -> Any:
    """Some layouts of one scheme's scores. Their traces end with the longest among them."""
    columns = {name: v[rows] for name, v in present(scores).items() if name not in _NOT_IN_A_CHUNK}
    if "trace" in columns:
        columns["trace"] = columns["trace"][:, : columns["iterations"].max(initial=1)]
    return _scores(columns)


def _scores(columns: dict[str, np.ndarray]) -> Scores | ArrayScores:
    return (ArrayScores if "certificate" in columns else Scores)(**nested(columns))
