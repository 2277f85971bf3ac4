"""Loads the kernels that a job needs, and compiles missing ones on two cores."""

import contextlib
import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence

from pinchcast.simulation.workers import interruptibly

_HELPER = "import pickle, sys; [call() for call in pickle.load(sys.stdin.buffer)]"


def load(first: Callable[[], object], others: Sequence[Callable[[], object]], share: bool) -> None:
    """Make the calls. If the first must compile, ``share`` lets another process compile for the others."""
    from pinchcast.kernels.support.jit import if_compiling

    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        with contextlib.suppress(OSError, pickle.PickleError):  # the calls below make up for any failure
            work, quiet = pickle.dumps(others), subprocess.DEVNULL
            command = [sys.executable, "-P", "-c", _HELPER]
            helpers.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet))
            assert helpers[0].stdin
            with helpers[0].stdin as pipe:
                pipe.write(work)

    try:
        with if_compiling(start) if share and others else contextlib.nullcontext():
            interruptibly(first)
        for helper in helpers:
            helper.wait()
    finally:
        for helper in helpers:
            helper.kill()
    for call in others:
        interruptibly(call)
