"""Clocks for functions and for whole commands."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

Answer = TypeVar("Answer")


def best_of(call: Callable[[], Answer], repeats: int = 5) -> tuple[float, Answer]:
    """The least time in seconds, which leaves out compiling and the neighbours' noise, and the answer."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = call()
        times.append(time.perf_counter() - started)
    return min(times), answer


@dataclass(frozen=True)
class Usage:
    """What a command took."""

    seconds: float
    megabytes: float  # peak resident memory


def command(folder: Path, *arguments: str, exit_code: int = 0) -> Usage:
    """Run pinchcast in a folder, on the embedded store."""
    environment = {key: value for key, value in os.environ.items() if key != "MLFLOW_TRACKING_URI"}
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "pinchcast", *arguments],
        cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
    )  # fmt: skip
    _, status, used = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != exit_code:
        raise RuntimeError(f"pinchcast {' '.join(arguments)} exited {process.returncode}")
    return Usage(time.perf_counter() - started, used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))
