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
# A process inherits its parent's peak memory, so a small one starts the command.
_MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(code, time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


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
    line = [sys.executable, "-c", _MEASURE, sys.executable, "-m", "pinchcast", *arguments]
    code, seconds, peak = map(float, subprocess.check_output(line, cwd=folder, env=environment).split())
    if code != exit_code:
        raise RuntimeError(f"pinchcast {' '.join(arguments)} exited {code:g}")
    return Usage(seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
