"""Runs calls on joblib's threads or processes, or on a Dask cluster, which may live in SLURM jobs."""

import asyncio
import contextlib
import functools
import importlib
import importlib.util
import logging
import multiprocessing
import os
import queue
import signal
import socket
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from typing import Any, TypeVar

import joblib
from threadpoolctl import threadpool_limits

from pinchcast.config.compute import Compute
from pinchcast.errors import ClusterError, PinchcastError, UsageError
from pinchcast.simulation import slurm
from pinchcast.simulation.slurm_jobs import SlurmJobs

Answer = TypeVar("Answer")
_LIBRARIES = {"dask": ("distributed",), "slurm": ("distributed", "dask_jobqueue", "cryptography")}
_CONNECT_SECONDS = 8
_POLL_SECONDS = 0.25  # on Windows, Ctrl-C does not end a wait
log = logging.getLogger("pinchcast")


def check_available(compute: Compute) -> None:
    """Refuse a backend that is not installed, or a compiler that is switched off."""
    if "NUMBA_DISABLE_JIT" in os.environ:  # the import refuses it, but is too slow to make every time
        importlib.import_module("pinchcast.kernels.support.jit")
    if not all(map(importlib.util.find_spec, _LIBRARIES.get(extra := compute.backend, ()))):
        raise UsageError(
            f"compute={extra} needs the {extra} extra: run pip install '.[{extra}]' in a pinchcast clone."
        )
    if compute.backend == "slurm":
        slurm.check_available()


class Workers(contextlib.ExitStack):
    """Runs calls in parallel. Across jobs, it keeps Dask connections open and BLAS limited to one thread."""

    _generation = 0  # local processes are kept from one sweep to the next, until this changes

    @classmethod
    def renew(cls) -> None:
        """Use new processes from now on, since the present ones may remember old data."""
        cls._generation += 1

    def __init__(self) -> None:
        super().__init__()
        self._clients: dict[Compute, Any] = {}
        self._queues: dict[Compute, SlurmJobs] = {}
        self._limited, self._cluster_threads = False, 1

    def limit_libraries(self) -> None:
        """Limit BLAS to one thread, since the chunks already use all cores.

        Call it while no other thread imports a library: the search for loaded libraries could deadlock.
        """
        if not self._limited:
            self._limited = True
            importlib.import_module("scipy.linalg")  # it loads a BLAS of its own, which L-BFGS-B uses
            self.enter_context(threadpool_limits(1))

    def capacity(self, compute: Compute, count: int) -> int:
        """How many calls run at once. ``count`` is the number of workers if they are on this machine."""
        if compute.backend == "slurm":
            return compute.jobs * compute.cores
        return self._cluster_threads if compute.has_scheduler else count

    def map(
        self, calls: Iterable[Callable[[], Answer]], compute: Compute, count: int, threads: bool
    ) -> Iterator[Answer]:
        """The calls' answers in any order. ``threads`` says that they release the GIL.

        What they log in another process is logged here, each message once.
        """
        folder = None if threads else os.getcwd()  # only plain Python reads files
        method = multiprocessing.get_start_method(allow_none=True)
        carried = (functools.partial(_as_caller, call, _host_and_pid(), folder, method) for call in calls)
        if compute.backend != "local":
            answers = self._on_dask(carried, compute, count)
        else:
            answers = _on_this_machine(carried, count, threads, self._generation)
        said = set()
        for answer, messages in answers:
            for message in messages:
                if message not in said:
                    said.add(message)
                    log.log(message[0], "%s", message[1])
            yield answer

    def _on_dask(
        self, calls: Iterator[Callable[[], Answer]], compute: Compute, count: int
    ) -> Iterator[Answer]:
        """Keep about two calls waiting for each thread of the cluster, whose size may change."""
        from distributed import KilledWorker

        client, jobs = self.connect(compute, count), self._queues.get(compute)
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        pending: set[Any] = set()
        most_pending, counted_at, more = 0, 0.0, True
        try:
            while more or pending:
                if client.status != "running":
                    raise ConnectionError
                if time.monotonic() - counted_at > 1:
                    threads, counted_at = sum(client.nthreads().values()), time.monotonic()
                    most_pending, self._cluster_threads = 2 * threads + 2, max(1, threads)
                    if jobs:
                        jobs.tend(has_workers=threads > 0)
                for _ in range(most_pending - len(pending)):
                    if not (more := (call := next(calls, None)) is not None):
                        break
                    future = client.submit(call, pure=False)
                    pending.add(future)
                    future.add_done_callback(finished.put)
                try:
                    future = finished.get(timeout=_POLL_SECONDS if pending else 0)
                except queue.Empty:
                    continue
                pending.remove(future)
                if jobs:
                    jobs.progressed()
                yield future.result()
        except KilledWorker as error:
            advice = "raise compute.memory or compute.walltime" if jobs else "give the workers more memory"
            raise PinchcastError(
                f"{error.allowed_failures + 1} workers have died on the same chunk. Finished chunks are "
                f"kept. Unless a plug-in crashes, {advice}."
            ) from None
        except (Exception, asyncio.CancelledError) as error:
            if _scheduler_answers(client):
                raise
            raise ClusterError(
                f"The Dask scheduler at {compute.address or 'this machine'} has stopped answering. Finished "
                "runs and chunks are kept: start it again, and run the same command."
            ) from error
        finally:
            for future in pending:
                future.release()

    def connect(self, compute: Compute, count: int) -> Any:
        """A Dask client: for SLURM jobs, for an address, or for a new local cluster of ``count`` workers."""
        if compute not in self._clients:
            import distributed

            target = compute.address
            if compute.backend == "slurm":
                target, self._queues[compute] = slurm.start(compute, self)
            target = target or self.enter_context(
                distributed.LocalCluster(
                    n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False}, memory_limit=None, silence_logs=logging.CRITICAL,
                )
            )  # fmt: skip
            try:
                client = self.enter_context(
                    distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise ClusterError(
                    f"No Dask scheduler answers at compute.address={compute.address} ({error}). Start one "
                    "with `dask scheduler`, and give the address that it prints."
                ) from None
            if compute.address and not client.nthreads():
                log.warning("The Dask scheduler has no workers yet; waiting for one.")
                client.wait_for_workers(1)
            self._clients[compute], self._cluster_threads = client, max(1, sum(client.nthreads().values()))
        return self._clients[compute]


def interruptibly(call: Callable[[], Answer], meanwhile: Callable[[], None] = lambda: None) -> Answer:
    """Run a call on another thread, so that Ctrl-C works even while a kernel runs or compiles.

    ``meanwhile`` is called a few times a second. If it raises, the call is left to end by itself.
    """
    future: futures.Future[Answer] = futures.Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return result_of(future, meanwhile)


def result_of(future: futures.Future[Answer], meanwhile: Callable[[], None] = lambda: None) -> Answer:
    """Wait for a future in short steps, between which Ctrl-C works and ``meanwhile`` is called."""
    while not futures.wait([future], _POLL_SECONDS).done:
        meanwhile()
    return future.result()


def on_this_thread(call: Callable[[], Answer]) -> Answer:
    """Run a call with this thread's settings, such as ``torch.no_grad()``.

    Compiled code that calls back into Python may swallow a Ctrl-C. It is then raised when the call ends.
    """
    usual, interrupts = signal.getsignal(signal.SIGINT), []
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        return call()

    def remember(number: int, frame: Any) -> None:
        try:
            usual(number, frame)
        except BaseException as interrupt:
            interrupts.append(interrupt)
            raise

    signal.signal(signal.SIGINT, remember)
    try:
        return call()
    finally:
        if signal.getsignal(signal.SIGINT) is remember:
            signal.signal(signal.SIGINT, usual)
        if interrupts:
            raise interrupts[0]


def _on_this_machine(
    calls: Iterable[Callable[[], Answer]], count: int, threads: bool, generation: int
) -> Iterator[Answer]:
    surroundings = (os.getcwd(), dict(os.environ), generation)
    processes = {"backend": "loky", "initializer": _set_up_worker, "initargs": (os.getpid(), surroundings)}
    if count == 1:
        yield from map(interruptibly, calls)
        return
    with joblib.parallel_config(**({"backend": "threading"} if threads else processes)):
        parallel = joblib.Parallel(count, batch_size=1, return_as="generator_unordered")
        yield from parallel(joblib.delayed(call)() for call in calls)


def _scheduler_answers(client: Any) -> bool:
    """Whether the scheduler is still there."""
    try:
        return client.status == "running" and client.nthreads() is not None
    except Exception:
        return False


def _host_and_pid() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


@functools.cache
def _empty_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="pinchcast-")


def _as_caller(
    call: Callable[[], Answer], driver: tuple[str, int], folder: str | None, start_method: str | None = None
) -> tuple[Answer, list[tuple[int, str]]]:
    """The answer, and the level and text of what the call logged where the user would not see it.

    A worker that lacks the caller's ``folder`` uses an empty one, where a relative path finds nothing.
    The call may start processes as the caller would: loky sets a method of its own, and Dask forbids them.
    """
    messages: list[tuple[int, str]] = []
    if _host_and_pid() == driver:
        return call(), messages
    if folder:
        os.chdir(folder if os.path.isdir(folder) else _empty_folder().name)
        known = start_method in multiprocessing.get_all_start_methods()
        multiprocessing.set_start_method(start_method if known else None, force=True)
        multiprocessing.current_process().daemon = False
    thread = threading.get_ident()

    class Keeper(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread:
                messages.append((record.levelno, record.getMessage()))

    log.addHandler(handler := Keeper())
    try:
        return call(), messages
    finally:
        log.removeHandler(handler)


def _set_up_worker(parent: int, surroundings: object) -> None:
    """Set up a worker process: it ignores Ctrl-C, and exits when its parent does, unlike loky's default.

    ``surroundings`` is what the process inherits. joblib starts new processes when this argument changes.
    """

    def watch() -> None:
        import psutil

        # On Windows a launcher may stand between the two, and getppid never changes.
        while psutil.pid_exists(parent) and (os.name == "nt" or os.getppid() == parent):
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
