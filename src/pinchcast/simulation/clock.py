"""Times a solver, without the time that numba takes to compile or load kernels."""

import contextlib
import functools
import threading
import time
from collections.abc import Iterator
from typing import Any

import numpy as np


class _Stopwatch:
    """Wall time and a thread's processor time. Both stand still while numba's compiler lock is needed."""

    def __init__(self) -> None:
        self._depth, self._lost, self._stopped_at = 0, np.zeros(2), np.zeros(2)
        self._lock = threading.Lock()

    def read(self) -> np.ndarray:
        running = np.array([time.perf_counter(), time.thread_time()]) - self._lost
        return self._stopped_at if self._depth else running

    def notify(self, event: Any) -> None:
        """numba calls this before it asks for the lock, and after it releases it. The calls are nested."""
        with self._lock:
            self._stopped_at = self.read()
            self._depth = max(0, self._depth + (1 if event.is_start else -1))
            if self._depth == 0:
                self._lost += self.read() - self._stopped_at


class _ThreadStopwatch(_Stopwatch, threading.local):
    """The same for each thread alone. It keeps running while another thread compiles."""


@functools.cache
def _stopwatch(kind: type[_Stopwatch]) -> _Stopwatch:
    from numba.core import event

    event.Listener.register(kind)
    stopwatch = kind()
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
    """Processor time for compiled code, and wall time for a plain function, which may start threads.

    A plain function may also wait for a thread that compiles, so its clock stops for all threads.
    """

    def __init__(self, compiled: bool) -> None:
        self._compiled, self._tick = compiled, _tick()
        self._stopwatch = _stopwatch(_ThreadStopwatch if compiled else _Stopwatch)
        self._started = self._stopwatch.read()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Do not count the time that the block takes."""
        before = self._stopwatch.read()
        yield
        self._started = self._started + self._stopwatch.read() - before

    def per_layout(self, count: int) -> np.ndarray:
        """The seconds since the clock was made, shared evenly among ``count`` layouts."""
        wall, processor = self._stopwatch.read() - self._started
        # The processor clock may be a tick behind, so within one tick the wall clock knows better.
        seconds = min(wall, processor + self._tick) if self._compiled else wall
        return np.full(count, seconds / max(1, count))
