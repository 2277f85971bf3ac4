"""Starts Python commands as forks of a process that has already imported the large libraries.

Those imports take longer than most commands of the tests. pinchcast is not among them, so each command still
imports it from the start, in a process of its own.
"""

import gc
import importlib
import os
import pickle
import runpy
import subprocess
import sys
import time

LIBRARIES = (
    "hydra._internal.config_loader_impl",
    "joblib",
    "matplotlib.backends.backend_agg",
    "matplotlib.figure",
    "mlflow.store.db.utils",
    "mlflow.store.tracking.sqlalchemy_store",
    "pyarrow.parquet",
    "scipy.linalg",
    "scipy.optimize",
)


class ForkServer:
    """The server, as the tests see it. It ends when its input is closed."""

    def __init__(self):
        command = [sys.executable, "-P", __file__]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def ask(self, *request):
        _send(request, self.process.stdin)
        return pickle.load(self.process.stdout)


class Forked:
    """The command ``python ARGUMENTS``, with those parts of ``subprocess.Popen`` that the tests use."""

    def __init__(self, server, arguments, folder, env=None):
        self._server, self.returncode = server, None
        self._outputs = [folder / "out", folder / "err"]
        for path in self._outputs:
            path.touch()
        self.pid = server.ask("start", arguments, os.getcwd(), dict(env or os.environ), self._outputs)

    def communicate(self, timeout=600):
        deadline = time.monotonic() + timeout
        while self.returncode is None:
            assert time.monotonic() < deadline, "timed out"
            time.sleep(0.01)
            self.returncode = self._server.ask("exit code", self.pid)
        return tuple(path.read_text("utf-8") for path in self._outputs)


def _send(message, pipe):
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _serve():
    """Answer requests until there are no more. Only a new child returns, with the details of its command."""
    while sys.stdin.buffer.peek(1):
        kind, *details = pickle.load(sys.stdin.buffer)
        if kind == "exit code":
            has_ended, status = os.waitpid(*details, os.WNOHANG)
            answer = os.waitstatus_to_exitcode(status) if has_ended else None
        elif (answer := os.fork()) == 0:
            return details
        _send(answer, sys.stdout.buffer)
    os._exit(0)


def _run(arguments, folder, environment, outputs):
    """Do what ``python ARGUMENTS`` would do in a new process group."""
    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate([os.devnull, *outputs]):
        os.dup2(os.open(path, os.O_RDWR | os.O_APPEND), number)
    if arguments[0] == "-c":
        sys.path.insert(0, "")
        sys.argv = ["-c", *arguments[2:]]
        exec(arguments[1], {"__name__": "__main__"})
    elif arguments[0] == "-m":
        sys.path.insert(0, folder)
        sys.argv = arguments[1:]
        runpy.run_module(arguments[1], run_name="__main__", alter_sys=True)
    else:
        sys.path.insert(0, os.path.dirname(arguments[0]))
        sys.argv = arguments
        runpy.run_path(arguments[0], run_name="__main__")


if __name__ == "__main__":
    gc.disable()
    for library in LIBRARIES:
        importlib.import_module(library)
    importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()
    importlib.import_module("sqlalchemy.orm").configure_mappers()
    gc.freeze()
    gc.enable()
    gc.set_threshold(100_000)  # as on the command line; frequent collections slow the imports
    _run(*_serve())
