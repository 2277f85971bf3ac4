"""Runs requests against a store: reuses a result, or computes and records it.

Importing MLflow, drawing and logging hold Python's lock, and the kernels do not. So the jobs that are
expected next are computed in the background, while this thread records those before them.
"""

import collections
import contextlib
import itertools
import logging
import os
import shutil
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import yaml
from filelock import FileLock, Timeout

from pinchcast.config import identity
from pinchcast.config.fingerprint import provenance
from pinchcast.config.job import Job
from pinchcast.config.schema import Request
from pinchcast.errors import ClusterError, DamagedRun, StoreError
from pinchcast.formats import parquet
from pinchcast.formats.userfile import write_users
from pinchcast.model.results import Results
from pinchcast.settings import flatten
from pinchcast.simulation import bandwidth, capacity
from pinchcast.simulation.montecarlo import MonteCarlo
from pinchcast.simulation.summary import Summary, summarise
from pinchcast.simulation.workers import Workers
from pinchcast.tracking.naming import run_name
from pinchcast.tracking.store import Store
from pinchcast.tracking.store.record import CONFIG, FOR_CARRIER, RESULTS, USERS, objective_tags
from pinchcast.tracking.stored import StoredRun, of_code

Draw = Callable[[Job, Summary, Results, Path], None]  # puts a run's plots in a folder, given its first batch
# Quick jobs take longer to record than to compute, so the kernels need to be far ahead to stay busy.
_JOBS_AHEAD, _BYTES_AHEAD = 100, 10**9  # the second limit is for their chunks on the disk
log = logging.getLogger("pinchcast")


@dataclass(eq=False, kw_only=True)
class _Turn:
    """A request that is still to be answered."""

    request: Request
    hash: str
    monte_carlo: MonteCarlo
    lock: FileLock  # two commands with the same job take turns, so that the second finds the first's result
    locked: bool = False
    anew: bool = False  # it replaces any stored result

    def take(self, wait: bool) -> bool:
        """Get the lock; False if another command has it."""
        if not self.locked:
            try:
                self.lock.acquire(blocking=wait)
            except Timeout:
                return False
            self.locked, self.anew = True, self.request.execution.force or self.monte_carlo.was_forced
        return True

    def end(self) -> None:
        self.monte_carlo.stop()
        if self.locked:
            self.lock.release()


def _give_way() -> None:
    """Lower this thread's priority, so that recording is not delayed. Only Linux allows it for a thread."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.nice(10)


class Runner(contextlib.ExitStack):
    """One sweep. Its baselines are kept until it ends, and beyond that if it is interrupted."""

    def __init__(self, store: Store, draw: Draw) -> None:
        super().__init__()
        store.check_writable()
        self.store, self._draw, self._workers = store, draw, self.enter_context(Workers())
        self._background = ThreadPoolExecutor(1, initializer=_give_way)
        self._turns: collections.deque[_Turn] = collections.deque()
        self._locks: dict[str, FileLock] = {}
        self._shared: set[Path] = set()
        self._unfinished: set[Path] = set()
        self._fresh: dict[Path, bool] = {}
        self.push(self._close)

    def expect(self, requests: Iterable[Request]) -> None:
        """Say what ``run`` will be given, in this order."""
        location = self.store.location
        for request in requests:
            name = identity.config_hash(request.job)
            lock = FileLock(location.work / "jobs" / f"{name}.lock", thread_local=False)
            monte_carlo = MonteCarlo(
                request.job,
                request.execution,
                self._workers,
                location.work / "chunks",
                location.guarded,
                self._fresh,
            )
            lock = self._locks.setdefault(name, lock)
            self._turns.append(_Turn(request=request, hash=name, monte_carlo=monte_carlo, lock=lock))

    def run(self, request: Request, label: str) -> tuple[StoredRun, bool]:
        """The result of the next request given to ``expect``, and whether it was already stored."""
        turn = self._turns[0]
        assert turn.request is request, "requests must come in the order in which they were expected"
        self._shared.update(turn.monte_carlo.folders[1:])
        try:
            with self.store.location.guarded():
                if not turn.take(wait=False):
                    log.info("Another command is computing %s; waiting for it.", turn.hash)
                    turn.take(wait=True)
            self._look_ahead()
            experiment = self.store.experiment_id(request.execution.experiment)
            found = None if turn.anew else self._reuse(turn, experiment)
            run = found or StoredRun.open(self.store, self.store.get(self._compute(turn, experiment, label)))
            self._discard(turn)
            return run, found is not None
        except (StoreError, ClusterError):
            self._unfinished.update(turn.monte_carlo.folders)
            raise
        finally:
            if provenance.edited():  # its chunks may be of either version
                self._discard(turn)
            self._turns.popleft().end()

    def _look_ahead(self) -> None:
        """Start the next jobs that are not stored. Locks are taken in order, to avoid a deadlock."""
        hashes, size = set(), 0
        for turn in itertools.islice(self._turns, _JOBS_AHEAD):
            job, is_new = turn.request.job, not turn.locked or turn is self._turns[0]
            if size > _BYTES_AHEAD or not turn.monte_carlo.leaves_python_free:
                return
            try:
                if not turn.take(wait=False):
                    return
                is_new &= turn.hash not in hashes
                if is_new and (turn.anew or not of_code(self.store.records(turn.hash), job.code)):
                    self._check_space(turn)
                    turn.monte_carlo.start(self._background)
            except Exception:  # it fails again in its own turn, where that is recorded
                return
            hashes.add(turn.hash)
            size += capacity.stored_bytes(job)

    def _discard(self, turn: _Turn) -> None:
        """Delete the algorithm's chunks, unless a later job differs only in its baselines."""
        own = turn.monte_carlo.folders[0]
        if not any(own == other.monte_carlo.folders[0] for other in self._turns if other is not turn):
            turn.monte_carlo.discard()

    def _reuse(self, turn: _Turn, experiment: str) -> StoredRun | None:
        """The stored result of the present code, if the plug-ins still give its numbers."""
        job, config_hash = turn.request.job, turn.hash
        if path := provenance.edited():
            log.warning("Nothing is reused, as %s has changed since it was imported. Restart Python.", path)
            return None
        records = [record for record in self.store.records(config_hash) if record.usable]
        current = of_code(records, job.code)
        if records and not current:
            log.info("The code has changed since %s was stored; computing it again.", config_hash)
        elif current and (count := len({record.digest for record in records})) > 1:
            log.info(
                "%s has %d results; this is the newest of the present code. `runs` lists all.",
                config_hash,
                count,
            )
        for record in sorted(current, key=lambda record: record.experiment_id != experiment):
            try:
                run = StoredRun.open(self.store, record, record.checksums)
                if change := turn.monte_carlo.contradiction(run.batches()):
                    log.info("The stored %s is out of date: %s. Computing it again.", config_hash, change)
                    return None
                if record.experiment_id != experiment:
                    run = StoredRun.open(self.store, self.store.copy(record, experiment), record.checksums)
                return run
            except DamagedRun as error:
                log.warning("%s That run is not used.", error)
                self.store.mark_damaged(record, str(error))
        return None

    def _check_space(self, turn: _Turn) -> None:
        location = self.store.location
        needed = 3 * capacity.stored_bytes(turn.request.job) - turn.monte_carlo.bytes_kept()
        free = shutil.disk_usage(location.work).free
        if needed > free:  # the chunks, the table, and the store's copy of it
            raise StoreError(
                f"The disk under {location.folder} is too full: this job needs {needed / 1e6:,.1f} MB "
                f"and {free / 1e6:,.1f} MB is free. Free some space, lower realizations, or set store=."
            )

    def _compute(self, turn: _Turn, experiment: str, label: str) -> str:
        request, job, monte_carlo = turn.request, turn.request.job, turn.monte_carlo
        self._check_space(turn)
        tags = {
            "config_hash": turn.hash,
            "code_version": provenance.code_version(),
            "numerical_code": job.code,
            "pinchcast.layouts": identity.layouts_key(job),
            **objective_tags(job.goal),
            **{f"env.{key}": value for key, value in provenance.environment().items()},
        }
        if job.system.has_band and "band" in job.algorithm.traits.lacks:
            tags[FOR_CARRIER] = "true"
        name = run_name(job, request.config.get("users"))
        with self.store.running(experiment, name, flatten(request.config), tags) as run_id:
            monte_carlo.finish(label)
            folder = self.store.scratch()
            with self.store.location.guarded():
                summary = summarise(
                    parquet.write(monte_carlo.batches(), folder / RESULTS), FOR_CARRIER in tags
                )
                first = next(monte_carlo.batches())
                metrics = summary.metrics() | bandwidth.metrics(job, first) | {"time_s": monte_carlo.seconds}
                text = yaml.safe_dump(
                    request.config, sort_keys=False, default_flow_style=None, allow_unicode=True
                )
                (folder / CONFIG).write_text(text, encoding="utf-8")
                if job.users is not None:
                    write_users(job.users, folder / USERS)
                self._draw(job, summary, first, folder)
            tags = {"results_digest": summary.digest}
            if provenance.edited():  # no later command may take it for the result of either version
                tags["numerical_code"] = f"{job.code}+edited"
            self.store.fill(run_id, metrics, list(summary.convergence), tags, folder)
            shutil.rmtree(folder)
        return run_id

    def _close(self, kind: object, error: BaseException | None, traceback: object) -> None:
        for turn in self._turns:
            turn.end()
        self._background.shutdown(wait=not isinstance(error, KeyboardInterrupt), cancel_futures=True)
        spent = self._shared - self._unfinished if error is None else set()
        if provenance.edited():  # their chunks may be of either version
            spent = self._shared
        for folder in spent:
            shutil.rmtree(folder, ignore_errors=True)
