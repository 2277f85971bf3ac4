"""Starts Python commands as forks of a process that has already imported the large libraries.

Those imports take longer than most commands of the tests. pinchcast is not among them, so each command still
imports it from the start, in a process of its own. ``tests/forked.py`` is the client.
"""

import gc
import importlib
import os
import pickle
import runpy
import sys

LIBRARIES = (
    "hydra._internal.config_loader_impl",
    "joblib",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "matplotlib.figure",
    "mlflow.store.db.utils",
    "mlflow.store.tracking.sqlalchemy_store",
    "pyarrow.parquet",
    "scipy.linalg",
    "scipy.optimize",
)


def _serve():
    """Answer requests until there are no more. Only a new child returns, with the details of its command."""
    while sys.stdin.buffer.peek(1):
        kind, *details = pickle.load(sys.stdin.buffer)
        if kind == "exit code":
            has_ended, status = os.waitpid(*details, os.WNOHANG)
            answer = os.waitstatus_to_exitcode(status) if has_ended else None
        elif (answer := os.fork()) == 0:
            return details
        sys.stdout.buffer.write(pickle.dumps(answer))
        sys.stdout.buffer.flush()
    os._exit(0)


def _run(arguments, folder, environment, outputs):
    """Do what ``python ARGUMENTS`` would do in a new process group."""
    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for number, path in enumerate([os.devnull, *outputs]):
        os.dup2(os.open(path, os.O_RDWR | os.O_APPEND), number)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding=environment.get("PYTHONIOENCODING"), errors=stream.errors)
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
    _run(*_serve())
