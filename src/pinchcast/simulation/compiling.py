"""Loads the kernels that a job needs, and compiles missing ones on two cores."""

import contextlib
import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence

from pinchcast.simulation.workers import interruptibly

_HELPER = "import pickle, sys; [call() for call in pickle.load(sys.stdin.buffer)]"


def load(first: Callable[[], object], others: Sequence[Callable[[], object]], share: bool) -> None:
    """Make each call once, so that the kernels that it uses are loaded.

    If ``first`` has to compile and ``share`` is true, a second process meanwhile compiles the kernels of
    the ``others`` into the cache on disk.
    """
    from pinchcast.kernels.support.jit import if_compiling

    helper: subprocess.Popen[bytes] | None = None

    def start() -> None:
        nonlocal helper
        with contextlib.suppress(OSError, pickle.PickleError):  # if it fails, this process compiles
            work, quiet = pickle.dumps(others), subprocess.DEVNULL
            command = [sys.executable, "-P", "-c", _HELPER]
            helper = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
            assert helper.stdin
            with helper.stdin as pipe:
                pipe.write(work)

    try:
        with if_compiling(start) if share and others else contextlib.nullcontext():
            interruptibly(first)
        if helper:
            helper.wait()
    finally:
        if helper:
            helper.kill()
    for call in others:
        interruptibly(call)
