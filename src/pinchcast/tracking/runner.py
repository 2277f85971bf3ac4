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

from filelock import FileLock, Timeout

from pinchcast.config import identity
from pinchcast.config.fingerprint import provenance
from pinchcast.config.job import Job
from pinchcast.config.schema import Request
from pinchcast.errors import DamagedRun, StoreError
from pinchcast.formats import parquet
from pinchcast.model.results import Results
from pinchcast.settings import flatten
from pinchcast.simulation import bandwidth, capacity
from pinchcast.simulation.chunks import Chunks
from pinchcast.simulation.montecarlo import MonteCarlo, Shared
from pinchcast.simulation.progress import Progress
from pinchcast.simulation.summary import Summary, summarise
from pinchcast.simulation.workers import Workers
from pinchcast.tracking import unfinished
from pinchcast.tracking.naming import run_name
from pinchcast.tracking.reuse import Reuse
from pinchcast.tracking.store import Store
from pinchcast.tracking.store.record import FOR_CARRIER, RESULTS, report_tags
from pinchcast.tracking.stored import StoredRun, of_code

Draw = Callable[[Job, Summary, Results, Path], None]  # puts a run's plots in a folder, given its first batch
# Quick jobs take longer to record than to compute, so the kernels need to be far ahead to stay busy.
_JOBS_AHEAD, _BYTES_AHEAD = 100, 10**9  # the second limit is for their chunks on the disk
_WHILE_IT_RUNS = (
    "If you stop it, the same command continues later. `runs` and `show HASH` give the means so far."
)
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
    notes: list[str] | None = None  # on the layouts that it need not solve; None until it has gathered them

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
    """One sweep. Its baselines are kept until it ends, and beyond that if it is interrupted or fails."""

    def __init__(self, store: Store, draw: Draw) -> None:
        super().__init__()
        store.check_writable()
        self.store, self._draw, self._reuse = store, draw, Reuse(store)
        self._shared = Shared(self.enter_context(Workers()), store.location.chunks, store.location.guarded)
        self._background = ThreadPoolExecutor(1, initializer=_give_way)
        self._turns: collections.deque[_Turn] = collections.deque()
        self._locks: dict[str, FileLock] = {}
        self._safe: dict[Chunks, int] = {}  # how many of their layouts are now in stored runs
        self._unfinished: set[Chunks] = set()
        self._has_forecast = False
        self.push(self._close)
        self._progress = Progress(self._shared.forecast, _WHILE_IT_RUNS)

    def expect(self, requests: Iterable[Request]) -> None:
        """Say what ``run`` will be given, in this order."""
        for request in requests:
            name = identity.config_hash(request.job)
            lock = FileLock(self.store.location.work / "jobs" / f"{name}.lock", thread_local=False)
            monte_carlo = MonteCarlo(request.job, request.execution, self._shared)
            lock = self._locks.setdefault(name, lock)
            self._turns.append(_Turn(request=request, hash=name, monte_carlo=monte_carlo, lock=lock))

    def run(self, request: Request, label: str) -> tuple[StoredRun, bool]:
        """The result of the next request given to ``expect``, and whether it was already stored."""
        turn = self._turns[0]
        assert turn.request is request, "requests must come in the order in which they were expected"
        try:
            with self.store.location.guarded():
                if not turn.take(wait=False):
                    log.info("Another command is computing %s; waiting for it.", turn.hash)
                    turn.take(wait=True)
            self._look_ahead()
            experiment = self.store.experiment_id(request.execution.experiment)
            found = None if turn.anew else self._stored(turn, experiment)
            run = found or self._compute(turn, experiment, label)
            self._discard(turn)
            return run, found is not None
        except Exception:
            self._unfinished.update(turn.monte_carlo.chunks.values())
            raise
        finally:
            if provenance.edited():  # its chunks may be of either version
                for chunks in turn.monte_carlo.chunks.values():
                    chunks.clear()
            self._turns.popleft().end()
            if not self._turns:
                self._progress.close()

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
                    self._gather(turn)
                    turn.monte_carlo.start(self._background)
            except Exception:  # it fails again in its own turn, where that is recorded
                return
            hashes.add(turn.hash)
            size += capacity.stored_bytes(job)

    def _discard(self, turn: _Turn) -> None:
        """Delete the algorithm's chunks, unless a later job differs only in its baselines or its length."""
        monte_carlo, own = turn.monte_carlo, turn.monte_carlo.parts[0]
        monte_carlo.end_force()
        unfinished.forget(self.store, turn.hash)
        for chunks in monte_carlo.chunks.values():
            self._safe[chunks] = max(own.count, self._safe.get(chunks, 0))
        if all(other is turn or other.monte_carlo.parts[0].name != own.name for other in self._turns):
            chunks = monte_carlo.chunks[own.name]
            chunks.discard(self._safe.pop(chunks))

    def _stored(self, turn: _Turn, experiment: str) -> StoredRun | None:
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
            message = "%s has %d results; this is the newest of the present code. `runs` lists all."
            log.info(message, config_hash, count)
        for record in sorted(current, key=lambda record: record.experiment_id != experiment):
            try:
                run = StoredRun.open(self.store, record, record.checksums)
                if change := self._reuse.contradiction(run, turn.monte_carlo):
                    log.info("The stored %s is out of date: %s. Computing it again.", config_hash, change)
                    return None
                if record.experiment_id != experiment:
                    run = StoredRun.open(self.store, self.store.copy(record, experiment), record.checksums)
                return run
            except DamagedRun as error:
                log.warning("%s That run is not used.", error)
                self.store.tag_run(record, {"damaged": str(error)})  # it is kept, but never served again
        return None

    def _gather(self, turn: _Turn) -> None:
        """Find the layouts that need not be solved: those of an interrupted run, and of other lengths."""
        if turn.notes is not None:
            return
        monte_carlo, own = turn.monte_carlo, turn.monte_carlo.parts[0]
        is_first = own.name not in self._shared.checked
        monte_carlo.drop_stale_chunks()
        kept, notes = own.count - sum(map(len, monte_carlo.missing(own))), []
        if kept and is_first:
            notes.append(f"Resuming: {kept} of {own.count} realizations were already solved.")
        self._check_space(turn.request.job, kept)
        if not (turn.anew or provenance.edited()):
            notes += self._reuse.take_over(turn.request, monte_carlo)
        turn.notes = notes

    def _check_space(self, job: Job, kept: int) -> None:
        location = self.store.location
        needed = (3 - kept / job.sampling.realizations) * capacity.stored_bytes(job)
        free = shutil.disk_usage(location.work).free
        if needed > free:  # the chunks, the table, and the store's copy of it
            raise StoreError(
                f"The disk under {location.folder} is too full: this job needs {needed / 1e6:,.1f} MB "
                f"and {free / 1e6:,.1f} MB is free. Free some space, lower realizations, or set store=."
            )

    def _compute(self, turn: _Turn, experiment: str, label: str) -> StoredRun:
        request, job, monte_carlo = turn.request, turn.request.job, turn.monte_carlo
        self._gather(turn)
        for note in turn.notes or ():
            log.info("%s: %s", label, note)
        if not self._has_forecast:  # a command that only reads its results never pays for this
            self._has_forecast = True
            for each in self._turns:
                if each.notes is None:
                    each.monte_carlo.expect(self._reuse.stored_layouts(each.request))
        self._progress.follow(lambda: f"{label}: {monte_carlo.progress()}")
        tags = {
            "config_hash": turn.hash,
            "code_version": provenance.code_version(),
            "numerical_code": job.code,
            "pinchcast.layouts": identity.layouts_key(job),
            **report_tags(job),
            **{f"env.{key}": value for key, value in provenance.environment().items()},
        }
        name = run_name(job, request.config.get("users"))
        with self.store.running(experiment, name, flatten(request.config), tags) as run_id:
            folder = unfinished.announce(self.store, turn.hash, request, monte_carlo.parts)
            monte_carlo.finish()
            with self.store.location.guarded():
                written = parquet.write(monte_carlo.batches(), folder / RESULTS)
                summary = summarise(written, FOR_CARRIER in tags)
                first = next(monte_carlo.batches())
                metrics = summary.metrics() | bandwidth.metrics(job, first) | {"time_s": monte_carlo.seconds}
                self._draw(job, summary, first, folder)
            tags = {"results_digest": summary.digest}
            if provenance.edited():  # no later command may take it for the result of either version
                tags["numerical_code"] = f"{job.code}+edited"
            self.store.fill(run_id, metrics, list(summary.convergence), tags, folder)
            shutil.rmtree(folder)
        self._reuse.add(record := self.store.get(run_id))
        return StoredRun.open(self.store, record)

    def _close(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._progress.close()
        for turn in self._turns:
            turn.end()
        self._background.shutdown(wait=not isinstance(error, KeyboardInterrupt), cancel_futures=True)
        for chunks, count in self._safe.items():
            if error is None and chunks not in self._unfinished:
                chunks.discard(count)
