"""Runs calls through joblib: on threads, on processes, or on a Dask cluster."""

import contextlib
import importlib.util
import logging
import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import joblib
from threadpoolctl import threadpool_limits

from pinchcast.config.schema import Compute
from pinchcast.errors import PinchcastError, UsageError

Answer = TypeVar("Answer")
_CONNECT_SECONDS = 8
log = logging.getLogger("pinchcast")


def check_available(compute: Compute) -> None:
    """Refuse a backend that is not installed."""
    if compute.backend == "dask" and not importlib.util.find_spec("distributed"):
        raise UsageError("compute=dask needs the dask extra: run pip install '.[dask]' in a pinchcast clone.")


class Workers(contextlib.ExitStack):
    """Holds Dask connections open from one job to the next."""

    def __init__(self) -> None:
        super().__init__()
        self._clients: dict[Compute, Any] = {}

    def map(
        self, calls: Iterable[Callable[[], Answer]], compute: Compute, count: int, threads: bool
    ) -> Iterator[Answer]:
        """The calls' answers in any order. ``threads`` says that they release the GIL."""
        config: dict[str, Any]
        if compute.backend == "dask":
            config, count = {"backend": "dask", "client": self.connect(compute, count)}, -1
        elif threads or count == 1:
            config = {"backend": "threading"}
        else:
            config = {"backend": "loky", "initializer": _serve, "initargs": (os.getpid(),)}
        with threadpool_limits(1):
            if count == 1:
                yield from map(interruptibly, calls)
                return
            with joblib.parallel_config(**config):
                parallel = joblib.Parallel(count, batch_size=1, return_as="generator_unordered")
                yield from parallel(joblib.delayed(call)() for call in calls)

    def connect(self, compute: Compute, count: int) -> Any:
        """A Dask client with at least one worker; without an address, on a new cluster of ``count``."""
        if compute not in self._clients:
            import distributed

            target = compute.address or self.enter_context(
                distributed.LocalCluster(
                    n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False}, memory_limit=None, silence_logs=logging.CRITICAL,
                )
            )  # fmt: skip
            try:
                client = self.enter_context(distributed.Client(target, timeout=_CONNECT_SECONDS))
            except (OSError, ValueError) as error:
                raise PinchcastError(
                    f"No Dask scheduler answers at compute.address={compute.address}: {error}"
                ) from None
            if not client.nthreads():
                log.warning("The Dask scheduler has no workers yet; waiting for one.")
                client.wait_for_workers(1)
            self._clients[compute] = client
        return self._clients[compute]


def interruptibly(call: Callable[[], Answer]) -> Answer:
    """Run a call beside the main thread, which can then take Ctrl-C even while a kernel runs or compiles."""
    outcome: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()

    def work() -> None:
        try:
            outcome.put((call(), None))
        except BaseException as error:
            outcome.put((None, error))

    threading.Thread(target=work, daemon=True).start()
    answer, error = outcome.get()
    if error:
        raise error
    return answer


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it, as loky's workers otherwise would."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
