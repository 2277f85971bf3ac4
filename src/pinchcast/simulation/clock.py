"""Times a solver, without the time that numba takes to compile or load kernels."""

import functools
import threading
import time
from typing import Any

import numpy as np


class _Stopwatch(threading.local):
    """A thread's wall time and processor time. Both stand still while it needs numba's compiler lock."""

    def __init__(self) -> None:
        self._depth, self._lost, self._stopped_at = 0, np.zeros(2), np.zeros(2)

    def read(self) -> np.ndarray:
        return np.array([time.perf_counter(), time.thread_time()]) - self._lost

    def notify(self, event: Any) -> None:
        """numba calls this before it asks for the lock, and after it releases it. The calls are nested."""
        if event.is_start and self._depth == 0:
            self._stopped_at = self.read()
        self._depth += 1 if event.is_start else -1
        if self._depth == 0:
            self._lost += self.read() - self._stopped_at


@functools.cache
def _stopwatch() -> _Stopwatch:
    from numba.core import event

    event.Listener.register(_Stopwatch)
    stopwatch = _Stopwatch()
    event.register("numba:compiler_lock", stopwatch)
    return stopwatch


@functools.cache
def _tick() -> float:
    """The step of the processor clock in seconds. On Windows it is 16 ms, though Python reports less."""
    before = time.thread_time()
    while (now := time.thread_time()) == before:
        pass
    return now - before


class Clock:
    """Processor time for compiled code, and wall time for a plain function, which may start threads."""

    def __init__(self, compiled: bool) -> None:
        self._compiled, self._tick, self._stopwatch = compiled, _tick(), _stopwatch()
        self._started = self._stopwatch.read()

    def per_layout(self, count: int) -> np.ndarray:
        """The seconds since the clock was made, shared evenly among ``count`` layouts."""
        wall, processor = self._stopwatch.read() - self._started
        # The processor clock may be a tick behind, so within one tick the wall clock knows better.
        seconds = min(wall, processor + self._tick) if self._compiled else wall
        return np.full(count, seconds / max(1, count))
