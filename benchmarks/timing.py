"""Clocks for functions and for whole commands, and the line that reports a measure."""

import math
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

Answer = TypeVar("Answer")
# A process inherits its parent's peak memory, so a small one starts the command. The system notes only the
# peak of the largest process. So the workers' own memory is sampled, and added to it.
_MEASURE = """
import contextlib, psutil, resource, subprocess, sys, threading, time

def watch():
    while True:
        time.sleep(2)
        with contextlib.suppress(psutil.Error):
            workers.append(sum(each.memory_full_info().uss for each in command.children(recursive=True)))

started, workers = time.perf_counter(), [0]
command = psutil.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
threading.Thread(target=watch, daemon=True).start()
code, seconds = command.wait(), time.perf_counter() - started
largest = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(int(code), seconds, largest + max(workers))
"""


def report(
    what: str, value: float, unit: str, low: float = -math.inf, high: float = math.inf, note: str = ""
) -> None:
    """One line; a missed target says so."""
    target = f"≥ {low:g}" if math.isfinite(low) else f"≤ {high:g}" if math.isfinite(high) else ""
    missed = "" if low <= value <= high else "MISSED "
    print(f"{what:<52}{value:>9.3f} {unit:<4}{target:<8}{missed}{note}", flush=True)


def best_of(call: Callable[[], Answer], repeats: int = 3) -> tuple[float, Answer]:
    """The least time in seconds, which leaves out compiling and the neighbours' noise, and the answer."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        answer = call()
        times.append(time.perf_counter() - started)
    return min(times), answer


def in_turn(*calls: Callable[[], object], repeats: int = 3) -> list[float]:
    """Each call's least time. They take turns, so that all meet the same machine."""
    rounds = [[best_of(call, 1)[0] for call in calls] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


@dataclass(frozen=True)
class Usage:
    """What a command took."""

    seconds: float
    megabytes: float  # peak resident memory


def python(folder: Path, *arguments: str, exit_code: int = 0, **variables: str) -> Usage:
    """Run Python in a folder, with these environment variables and without a tracking server."""
    environment = {
        key: value for key, value in os.environ.items() if key != "MLFLOW_TRACKING_URI"
    } | variables
    line = [sys.executable, "-c", _MEASURE, sys.executable, *arguments]
    code, seconds, peak = map(float, subprocess.check_output(line, cwd=folder, env=environment).split())
    if code != exit_code:
        raise RuntimeError(f"python {' '.join(arguments)} exited {code:g}")
    return Usage(seconds, peak / 1e6)


def command(folder: Path, *arguments: str, exit_code: int = 0, **variables: str) -> Usage:
    """Run pinchcast in a folder."""
    return python(folder, "-m", "pinchcast", *arguments, exit_code=exit_code, **variables)
