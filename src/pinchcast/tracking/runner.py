"""Runs requests against a store: reuses a result, or computes and records it."""

import contextlib
import logging
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import yaml
from filelock import FileLock, Timeout

from pinchcast.config import identity, provenance
from pinchcast.config.job import Job, Sampling
from pinchcast.config.schema import Request
from pinchcast.errors import ClusterError, DamagedRun, StoreError
from pinchcast.formats import parquet
from pinchcast.formats.userfile import write_users
from pinchcast.model.results import Results
from pinchcast.model.system import System
from pinchcast.settings import flatten
from pinchcast.simulation import capacity
from pinchcast.simulation.montecarlo import MonteCarlo
from pinchcast.simulation.summary import Summary, summarise
from pinchcast.simulation.workers import Workers
from pinchcast.tracking.store import Store
from pinchcast.tracking.store.record import CONFIG, RESULTS, USERS
from pinchcast.tracking.stored import StoredRun, of_code

Draw = Callable[[Job, Summary, Results, Path], None]  # puts a run's plots in a folder, given its first batch
log = logging.getLogger("pinchcast")


class Runner(contextlib.ExitStack):
    """One sweep. Its baselines are kept until it ends, and beyond that if it is interrupted."""

    def __init__(self, store: Store, draw: Draw) -> None:
        super().__init__()
        self.store, self._draw, self._workers = store, draw, self.enter_context(Workers())
        self._shared: set[Path] = set()
        self._unfinished: set[Path] = set()
        self._fresh: set[Path] = set()  # baselines that this sweep was forced to compute
        self.push(self._clear_baselines)

    def run(self, request: Request, label: str | None = None) -> tuple[StoredRun, bool]:
        """The stored result, and whether it was there before."""
        config_hash = identity.config_hash(request.job)
        monte_carlo = MonteCarlo(request.job, self.store.location.work / "chunks")
        self._shared.update(monte_carlo.baseline_folders)
        experiment = self.store.experiment_id(request.execution.experiment)
        with self._turn(config_hash):
            anew = request.execution.force or monte_carlo.was_forced
            if not anew and (found := self._reuse(request.job, config_hash, experiment)):
                monte_carlo.discard()
                return found, True
            try:
                run_id = self._compute(request, config_hash, experiment, monte_carlo, label)
            except (StoreError, ClusterError):
                self._unfinished.update(monte_carlo.baseline_folders)
                raise
            finally:
                if not request.job.reusable:  # no later command could find its chunks
                    monte_carlo.discard()
            self._fresh.update(monte_carlo.baseline_folders if request.execution.force else ())
            monte_carlo.discard()
        return StoredRun.open(self.store, self.store.get(run_id)), False

    @contextlib.contextmanager
    def _turn(self, config_hash: str) -> Iterator[None]:
        """Two commands with the same job take turns, so that the second finds the first's result."""
        with self.store.location.guarded():
            lock = FileLock(self.store.location.work / "jobs" / f"{config_hash}.lock")
            try:
                lock.acquire(blocking=False)
            except Timeout:
                log.info("Another command is computing %s; waiting for it.", config_hash)
                lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def _reuse(self, job: Job, config_hash: str, experiment: str) -> StoredRun | None:
        if not job.reusable:
            plugin = next(each for each in job.plugins if not each.reusable)
            log.warning("Results of %s are never reused, because %s.", plugin, plugin.origin.unknown)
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
                if record.experiment_id != experiment:
                    record = self.store.copy(record, experiment)
                return StoredRun.open(self.store, record, record.checksums)
            except DamagedRun as error:
                log.warning("%s That run is not used.", error)
                self.store.mark_damaged(record, str(error))
        return None

    def _compute(
        self, request: Request, config_hash: str, experiment: str, monte_carlo: MonteCarlo, label: str | None
    ) -> str:
        job, location, started = request.job, self.store.location, time.perf_counter()
        needed, free = (
            3 * capacity.stored_bytes(job) - monte_carlo.bytes_kept(),
            shutil.disk_usage(location.work).free,
        )
        if needed > free:  # the chunks, the table, and the store's copy of it
            raise StoreError(
                f"The disk under {location.folder} is too full: this job needs {needed / 1e6:,.1f} MB "
                f"and {free / 1e6:,.1f} MB is free. Free some space, lower realizations, or set store=."
            )
        tags = {
            "config_hash": config_hash, "code_version": provenance.code_version(),
            "numerical_code": job.code, "pinchcast.layouts": identity.layouts_key(job),
            **{f"env.{key}": value for key, value in provenance.environment().items()},
        }  # fmt: skip
        with self.store.running(experiment, run_name(job), flatten(request.config), tags) as run_id:
            monte_carlo.compute(self._workers, request.execution, label, location.guarded, self._fresh)
            folder = self.store.scratch()
            with location.guarded():
                summary = summarise(parquet.write(monte_carlo.batches(), folder / RESULTS))
                metrics = summary.metrics() | {"time_s": time.perf_counter() - started}
                text = yaml.safe_dump(
                    request.config, sort_keys=False, default_flow_style=None, allow_unicode=True
                )
                (folder / CONFIG).write_text(text, encoding="utf-8")
                if job.users is not None:
                    write_users(job.users, folder / USERS)
                self._draw(job, summary, next(monte_carlo.batches()), folder)
            self.store.fill(
                run_id, metrics, list(summary.convergence), {"results_digest": summary.digest}, folder
            )
            shutil.rmtree(folder)
        return run_id

    def _clear_baselines(self, kind: object, error: BaseException | None, traceback: object) -> None:
        for folder in self._shared - self._unfinished if error is None else ():
            shutil.rmtree(folder, ignore_errors=True)


def run_name(job: Job) -> str:
    """The algorithm, the sizes, and whatever else is not at its default."""
    config, usual = (
        identity.decisive(job),
        {**vars(System()), **vars(Sampling()), "baseline": list(job.baselines)},
    )
    shown = {key: config[key] for key in ("M", "N", "K")}
    shown |= {key: value for key, value in config.items() if key in usual and value != usual[key]}
    defaults = {**job.algorithm.options, **(getattr(job.algorithm.function, "__kwdefaults__", None) or {})}
    options = {
        k: v
        for k, v in job.algorithm.options.items()
        if v != defaults[k] and k not in ("scaled", "positions")
    }
    words = [f"{key}={value}" for key, value in flatten(options | shown).items()]
    return " ".join([job.algorithm.name, *words, *(["users"] if job.users else [])])
