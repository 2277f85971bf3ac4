"""The entry point: picks the command, and turns errors and signals into messages and exit codes."""

import codecs
import contextlib
import errno
import gc
import importlib
import io
import os
import signal
import sys
import threading
from collections.abc import Sequence
from types import FrameType

from pinchcast.cli import arguments
from pinchcast.config.fingerprint import modules
from pinchcast.errors import PinchcastError, UsageError
from pinchcast.report.text import messages

# Between garbage collections. At Python's default, they take up to a third of a short command's time.
YOUNG_OBJECTS = 100_000
_SWITCH_SECONDS = 2e-4  # that a worker waits for Python's lock after each kernel, while a run is recorded
_GRACE_SECONDS = 8  # to mark the run and stop the workers
_BROKEN_PIPE = 141  # what a shell reports for SIGPIPE
_IN_ASCII = {"±": "+/-", "√": "sqrt ", "°": " deg", "−": "-", "×": "x", "≥": ">=", "≤": "<=", "→": "->"}


class Interrupted(KeyboardInterrupt):
    """A signal, whose number is the argument."""


def main(argv: Sequence[str]) -> int:
    """Run a command line and return its exit code: 0, 1 for a failure, or 2 for a user's mistake."""
    try:
        with messages.shown():
            parsed = arguments.parse(argv)
            module, function = ("usage", "show") if parsed.help else arguments.COMMANDS[parsed.command]
            return int(getattr(importlib.import_module(f"pinchcast.cli.{module}"), function)(parsed))
    except PinchcastError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, UsageError) else 1


def run() -> None:
    """``main`` as a program."""
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # the cores go to chunks
    gc.set_threshold(YOUNG_OBJECTS)
    gc.freeze()  # resets the counts, so that a short command ends before the older objects are searched
    sys.setswitchinterval(_SWITCH_SECONDS)
    codecs.register_error("pinchcast", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="pinchcast", line_buffering=True)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup ignores it
        signal.signal(signal.SIGHUP, _interrupt)
    modules.trusted = True
    try:
        code = main(sys.argv[1:])
    except KeyboardInterrupt as stop:
        with contextlib.suppress(OSError):  # the terminal may be closed
            print("\nInterrupted. Run the same command again to continue.", file=sys.stderr)
        cause = stop.args[0] if isinstance(stop, Interrupted) else signal.SIGINT
        os._exit(128 + cause)  # kernels may still run
    except OSError as error:  # as in `pinchcast runs | head`, which on Windows is an invalid argument
        closed = os.name == "nt" and error.errno == errno.EINVAL and error.filename is None
        if not (closed or isinstance(error, BrokenPipeError)):
            raise
        os._exit(_BROKEN_PIPE)
    gc.freeze()  # or the interpreter would search everything for garbage as it exits
    sys.exit(code)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """What a console that is not UTF-8 gets for the characters that it lacks."""
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(each) or ascii(each)[1:-1] for each in lacking), error.end


def _interrupt(number: int, frame: FrameType | None) -> None:
    """Stop by raising an exception. A timer ends the process if a library swallows it or hangs."""
    # A second Ctrl-C ends the process at once. A closing terminal sends SIGHUP twice, and means it once.
    signal.signal(number, signal.SIG_DFL if number in (signal.SIGINT, signal.SIGTERM) else signal.SIG_IGN)
    timer = threading.Timer(_GRACE_SECONDS, os._exit, [128 + number])
    timer.daemon = True
    timer.start()
    raise Interrupted(number)
