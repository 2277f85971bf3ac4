"""Predicts the time that a command's layouts need, from those that have been timed so far."""

import statistics
import threading
from collections.abc import Iterable

from pinchcast.simulation.clock import Clock
from pinchcast.simulation.parts import CHUNK_SECONDS, Part

_MEMORY = 0.7  # the weight that earlier chunks keep; the first ones also pay for imports
_MOST_GROWTH = 4  # of a chunk over the largest so far, because a few quick layouts prove little
PATIENCE_SECONDS = 20.0  # after so long, a first chunk counts as slow although it has not finished


class Forecast:
    """The work that is left in a command, and each part's pace. Any thread may use it."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._left: dict[tuple[str, int], tuple[Part, int, int]] = {}  # a part, its layouts and workers
        self._timed: dict[str, tuple[float, float, int]] = {}  # seconds, layouts and the largest chunk
        self._slowdowns: dict[str, dict[str, float]] = {}  # by method and name: the pace over its guess
        self._waiting: dict[str, tuple[Clock, int]] = {}  # first chunks, and their layouts

    def expect(self, part: Part, layouts: int, workers: int = 1) -> None:
        """Say how many of a part's layouts are still to be solved."""
        with self._lock:
            self._left[part.name, part.count] = part, layouts, workers

    def begin(self, part: Part, layouts: int) -> None:
        """Say that a worker has been given a chunk."""
        with self._lock:
            if part.name not in self._timed and part.name not in self._waiting:
                self._waiting[part.name] = Clock(compiled=False), layouts

    def record(self, part: Part, layouts: int, seconds: float) -> None:
        """Say how long a chunk took."""
        with self._lock:
            spent, solved, largest = self._timed.get(part.name, (0.0, 0.0, 0))
            spent, solved = _MEMORY * spent + seconds, _MEMORY * solved + layouts
            self._timed[part.name] = spent, solved, max(largest, layouts)
            self._slowdowns.setdefault(part.method, {})[part.name] = spent / solved / part.guess
            self._waiting.pop(part.name, None)

    def pace(self, part: Part) -> float:
        """The seconds for one layout. Until a part is timed, those of the same method correct its guess."""
        with self._lock:
            slowdowns = self._slowdowns.get(part.method, {})
            if part.name in slowdowns:
                return part.guess * slowdowns[part.name]
            pace = part.guess * statistics.fmean(slowdowns.values() or [1])
            if part.name in self._waiting:
                clock, layouts = self._waiting[part.name]
                if (waited := clock.per_layout(1).item()) > PATIENCE_SECONDS:
                    return max(pace, waited / layouts)
            return pace

    def chunk_size(self, part: Part) -> int:
        """The layouts in a part's next chunk. A plug-in's speed is unknown, so it starts with two."""
        with self._lock:
            if part.name not in self._timed:
                return min(2, part.size) if part.plugged_in else part.size
            most = min(part.largest, _MOST_GROWTH * self._timed[part.name][2])
            return max(1, int(min(most, CHUNK_SECONDS / max(self.pace(part), 1e-9))))

    def layouts_left(self, part: Part) -> int:
        """How many of a part's layouts are still expected."""
        return self._left[part.name, part.count][1]

    def seconds_left(self, parts: Iterable[Part] | None = None) -> float:
        """The time that the expected layouts need on their workers: those of some parts, or of all."""
        with self._lock:
            keys = self._left if parts is None else [(part.name, part.count) for part in parts]
            work = {key[0]: self._left[key] for key in sorted(keys)}  # the longest job covers the others
            return sum(self.pace(part) * left / workers for part, left, workers in work.values() if left)
