"""Computes a job in chunks, keeps each finished chunk on disk, and yields the results in order.

The algorithm and each baseline are separate parts, named by what decides their numbers. So a job finds
both its own chunks from an interrupted run and the baselines of earlier jobs in its sweep.
"""

import contextlib
import functools
import logging
import pickle
import shutil
import sys
import tempfile
import threading
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import joblib
import numpy as np
from tqdm import tqdm

from pinchcast.config.compute import Compute
from pinchcast.config.job import Job
from pinchcast.config.schema import Execution
from pinchcast.errors import ClusterError, PinchcastError, StoreError
from pinchcast.formats.files import replacing
from pinchcast.model.results import ArrayScores, Results, Scores, join, present
from pinchcast.model.users import Layouts
from pinchcast.simulation import capacity, compiling, evidence
from pinchcast.simulation.parts import Part, parts_of
from pinchcast.simulation.workers import POLL_SECONDS, Workers, on_this_thread
from pinchcast.solvers.plan import Search, plan_for

Guard = Callable[[], contextlib.AbstractContextManager[None]]
_FORCED = "forced"  # the name of an empty marker file beside a part's chunks
_SAME_MACHINE_TOLERANCE = 1e-12  # of a column's largest value; it tells single from double precision
log = logging.getLogger("pinchcast")


@dataclass(frozen=True)
class _Part(Part):
    """A part with its chunks on disk."""

    folder: Path

    def file(self, start: int) -> Path:
        return self.folder / f"{start}.npz"

    def mark(self, name: str) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / name).touch()

    def has(self, mark: str) -> bool:
        return (self.folder / mark).exists()

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def save(self, start: int, scores: Scores | ArrayScores) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        # Another command may clear a shared baseline away just now. ``_load`` then recomputes it.
        with (
            contextlib.suppress(FileNotFoundError),
            replacing(self.file(start)) as path,
            path.open("wb") as file,
        ):
            fields = [(name, values.dtype, values.shape[1:]) for name, values in present(scores).items()]
            rows = np.empty(len(scores.rate), fields)  # one array loads many times as fast as several
            for name, values in present(scores).items():
                rows[name] = values
            np.savez(file, rows=rows)


class MonteCarlo:
    """One job's computation, with its chunks under ``folder``.

    All jobs of a command share the dict ``fresh``. It maps the folder of each part that the command has
    finished to whether that part was computed with ``force=true``.
    """

    def __init__(
        self,
        job: Job,
        execution: Execution,
        workers: Workers,
        folder: Path,
        guard: Guard = contextlib.nullcontext,
        fresh: dict[Path, bool] | None = None,
    ) -> None:
        """``guard`` gives a context manager, inside which each write to the disk takes place."""
        self._job, self._count = job, job.sampling.realizations
        self._execution, self._workers, self._guard = execution, workers, guard
        self._fresh = {} if fresh is None else fresh
        self._parts = [_Part(**vars(part), folder=folder / part.name) for part in parts_of(job)]
        self._loaded: set[Path] = set()
        self._done: int | None = None  # realizations that every part has; None until it is known
        self._resumed, self._stopped = 0, False
        self._future: futures.Future[None] | None = None
        self.seconds = 0.0  # spent computing

    @property
    def folders(self) -> list[Path]:
        """The algorithm's chunks and each baseline's, which other jobs may share."""
        return [part.folder for part in self._parts]

    @property
    def leaves_python_free(self) -> bool:
        """Whether other work can go on in this process meanwhile, without slowing it or its clock."""
        return self._execution.compute.backend == "local" and all(part.threads for part in self._parts)

    @property
    def was_forced(self) -> bool:
        """Whether a forced run was interrupted, and is still to replace the stored result."""
        return self._parts[0].has(_FORCED)

    def bytes_kept(self) -> int:
        """The size of the algorithm's chunks that are already finished."""
        return sum(file.stat().st_size for file in self._parts[0].folder.glob("*.npz"))

    def start(self, executor: futures.Executor) -> None:
        """Compute in the background. All that it imports or compiles is loaded first, on this thread."""
        if self._future is None:
            self._load_code(self._parts)
            self._future = executor.submit(self._compute, lambda: None)

    def stop(self) -> None:
        """Begin no further chunk in the background."""
        self._stopped = True

    def finish(self, label: str | None = None) -> None:
        """Compute the missing chunks, or wait for them if started. A ``label`` shows a progress bar."""
        with contextlib.ExitStack() as stack:
            bars: list[tqdm] = []

            def show() -> None:
                if self._done is not None and not bars:
                    if self._resumed:
                        log.info(
                            "Resuming: %d of %d realizations were already solved.", self._resumed, self._count
                        )
                    bars.append(stack.enter_context(_bar(label, self._count, self._done)))
                for bar in bars:
                    bar.update((self._done or 0) - bar.n)

            if self._future is None:
                self._compute(show)
                return
            while not futures.wait([self._future], POLL_SECONDS).done:
                show()
            show()
            self._future.result()

    def _compute(self, show: Callable[[], None]) -> None:
        """Compute the missing chunks, and call ``show`` to report progress.

        With ``force=true``, a chunk is kept only if this command or an interrupted one computed it by force.
        """
        started, force = time.perf_counter(), self._execution.force
        try:
            for part in self._parts:
                if part.folder not in self._fresh or force > self._fresh[part.folder]:
                    self._drop_stale_chunks(part)
            self._fill(show)
        except (StoreError, ClusterError):
            raise
        except Exception:
            for part in self._parts:
                with contextlib.suppress(OSError):
                    (part.folder / _FORCED).unlink(missing_ok=True)
            raise
        self._fresh.update({folder: force or self._fresh.get(folder, False) for folder in self.folders})
        self.seconds = time.perf_counter() - started

    def contradiction(self, stored: Iterable[Results]) -> str | None:
        """How a stored result differs from what the plug-ins give now; None if it agrees, or has none."""
        if not any(part.plugged_in for part in self._parts):
            return None
        wanted = evidence.sample(range(self._count))
        for batch in stored:
            schemes = (batch, *(batch.baselines[name] for name in self._job.baseline_names))
            for row in np.flatnonzero(np.isin(batch.realization, wanted)).tolist():
                for part, saved in zip(self._parts, schemes, strict=True):
                    if change := self._run_again(part, int(batch.realization[row]), saved, row):
                        return change
        return None

    def _run_again(self, part: _Part, layout: int, saved: Any, row: int) -> str | None:
        """What has changed in a layout, whose scores are a row of ``saved``; None for a built-in part."""
        if not part.plugged_in:
            return None
        compute = Compute() if self._solves_here else self._execution.compute
        call = functools.partial(_attempt, 0, part.score, self._job.layouts(layout, layout + 1))
        try:
            if self._solves_here:
                self._load_code([part])
            ((_, _, now),) = self._map([call], [part], compute, 1)
            if not (column := evidence.changed_column(now, saved, row)):
                return None
            change = f"`{column}` has changed"
        except ClusterError:
            raise
        except Exception as error:  # if it fails again in the job, that is recorded
            change = f"{type(error).__name__} is raised"
        Workers.renew()
        return f"with {' and '.join(map(str, part.plugged_in))}, {change} in layout {layout}"

    def _drop_stale_chunks(self, part: _Part) -> None:
        """Delete the chunks of an earlier attempt, if ``force=true`` or the plug-ins' results say so."""
        kept, execution = sorted(int(file.stem) for file in part.folder.glob("*.npz")), self._execution
        if execution.force and not part.has(_FORCED):
            part.clear()
        elif kept and part.plugged_in:
            for start in evidence.sample(kept):
                if change := self._run_again(part, start, self._load(part, start), 0):
                    log.info("The chunks of the last attempt are out of date: %s. Starting again.", change)
                    part.clear()
                    break
        if execution.force:
            with self._guard():
                part.mark(_FORCED)

    def _affordable(self, calls: int) -> int:
        compute, wanted = self._execution.compute, joblib.effective_n_jobs(self._execution.n_jobs)
        count = capacity.affordable_workers(self._job, wanted, compute=compute)
        return min(count, calls) if compute.backend == "local" else count

    @functools.cached_property
    def _solves_here(self) -> bool:
        """Whether this process may solve a layout itself. A login node may have too little memory for one."""
        compute = self._execution.compute
        return self._affordable(1) > 0 if compute.backend == "slurm" else not compute.has_scheduler

    def _load_code(self, parts: list[_Part]) -> None:
        """Load or compile the kernels now, so that it happens once and is not counted as solver time."""
        if new := [part for part in parts if part.folder not in self._loaded]:
            first, *others = (functools.partial(_attempt, 0, part.score, self._warm_up(part)) for part in new)
            compiling.load(first, others, all(part.threads for part in new) and self._affordable(2) > 1)
            self._loaded.update(part.folder for part in new)
        self._workers.limit_libraries()

    def _warm_up(self, part: _Part) -> Layouts:
        """Layouts that make a part load its kernels. Those for one message load even without a layout.

        The others get the first layout, unless it would take long or call a plug-in.
        """
        one_message = plan_for(self._job.system, self._job.goal).search is Search.ONE_STREAM
        return self._job.layouts(0, 0 if one_message or part.plugged_in or part.size == 1 else 1)

    def _fill(self, show: Callable[[], None]) -> None:
        job, compute = self._job, self._execution.compute
        parts = list({part.folder: part for part in self._parts}.values())
        chunks = [
            (start, index) for index, part in enumerate(parts) for start in range(0, self._count, part.size)
        ]
        missing = sorted((start, index) for start, index in chunks if not parts[index].file(start).exists())
        done = [self._count] * len(parts)
        for start, index in missing:
            done[index] -= self._chunk_end(parts[index], start) - start
        self._resumed, self._done = 0 if parts[0].folder in self._fresh else done[0], min(done)
        needed = [parts[index] for index in sorted({index for _, index in missing})]
        local = compute.backend == "local"
        if needed and self._solves_here:
            self._load_code(needed)
        show()
        if not missing:
            return
        count, threads = self._affordable(len(missing)), all(part.threads for part in needed)
        if (not local or (count > 1 and not threads)) and (fault := _unsendable(needed)):
            if not local:
                raise PinchcastError(f"A plug-in cannot be sent to Dask's workers: {fault}.")
            log.warning("A plug-in cannot be sent to other processes (%s), so it runs on one core.", fault)
            count = 1
        if (count > 1 or not local) and self._solves_here and not self._workers_agree(needed, count):
            compute, count = Compute(), 1
        calls = (
            functools.partial(
                _attempt, index, parts[index].score, job.layouts(start, self._chunk_end(parts[index], start))
            )
            for start, index in missing
            if not self._stopped
        )
        for index, start, scores in self._map(calls, needed, compute, count):
            with self._guard():
                parts[index].save(start, scores)
            done[index] += len(scores.rate)
            self._done = min(done)
            show()

    def _map(
        self, calls: Iterable[Callable[[], Any]], parts: list[_Part], compute: Compute, count: int
    ) -> Iterator[Any]:
        """The answers of calls that compute these parts. On one core, a plug-in stays on this thread."""
        if count == 1 and compute.backend == "local" and any(part.plugged_in for part in parts):
            return map(on_this_thread, calls)
        return self._workers.map(calls, compute, count, all(part.threads for part in parts))

    def _workers_agree(self, parts: list[_Part], count: int) -> bool:
        """Whether the plug-ins give a worker the same last layout as they give here. If not, it warns."""
        last = self._count - 1
        for part in (part for part in parts if part.plugged_in):
            call = functools.partial(_scores_or_error, part.score, self._job.layouts(last, last + 1))
            with _unlogged():  # the job itself will say it
                (there,) = self._map([call], parts, self._execution.compute, count)
                here = on_this_thread(call)
                difference = _difference(here, there)
                if not difference or _difference(here, on_this_thread(call)):  # random: named by the job
                    continue
            log.warning(
                "With %s, a worker and your own process disagree on layout %d: %s. So the job runs in your "
                "process, as with n_jobs=1. Workers lack settings made outside the plug-in, such as "
                "torch.set_default_dtype or torch.no_grad(): make them inside it.",
                *(" and ".join(map(str, part.plugged_in)), last, difference),
            )
            return False
        return True

    def batches(self) -> Iterator[Results]:
        """The results in order, a chunk at a time."""
        size = max(part.size for part in self._parts)
        for first in range(0, self._count, size):
            starts = range(first, min(first + size, self._count))
            own, *arrays = (
                join([self._load(part, start) for start in starts[:: part.size]]) for part in self._parts
            )
            baselines = dict(zip(self._job.baseline_names, arrays, strict=True))
            yield Results(**vars(own), baselines=baselines, objective=self._job.goal)

    def discard(self) -> None:
        """Delete the algorithm's chunks, once the results are safe."""
        self._parts[0].clear()

    def _chunk_end(self, part: _Part, start: int) -> int:
        return min(start + part.size, self._count)

    def _load(self, part: _Part, start: int) -> Any:
        """Read a chunk. If it is damaged, or another command has deleted it, compute it again."""
        try:
            with part.file(start).open("rb") as file, np.load(file) as arrays:
                rows = arrays["rows"]
            return part.kind(**{name: rows[name].copy() for name in rows.dtype.names})
        except (OSError, KeyError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            return part.score(self._job.layouts(start, self._chunk_end(part, start)))


@contextlib.contextmanager
def computed(job: Job, execution: Execution, label: str | None = None) -> Iterator[MonteCarlo]:
    """Compute a job from nothing, with no store and no cache."""
    with tempfile.TemporaryDirectory(prefix="pinchcast-") as folder, Workers() as workers:
        monte_carlo = MonteCarlo(job, execution, workers, Path(folder))
        monte_carlo.finish(label)
        yield monte_carlo


def _bar(label: str | None, total: int, done: int) -> tqdm:
    pause = 0.2 if sys.stderr.isatty() else 5  # seconds between updates; a log file wants few
    return tqdm(
        desc=label,
        total=total,
        initial=done,
        unit=" layouts",
        leave=False,
        smoothing=0.1,
        mininterval=pause,
        delay=0 if sys.stderr.isatty() else pause,
        disable=label is None or done == total or not log.isEnabledFor(logging.INFO),
    )


def _unsendable(parts: list[_Part]) -> str | None:
    try:
        cloudpickle.dumps([part.score for part in parts])
    except (pickle.PickleError, TypeError, ValueError, AttributeError) as error:
        return str(error)
    return None


@contextlib.contextmanager
def _unlogged() -> Iterator[None]:
    thread = threading.get_ident()
    log.addFilter(from_other_threads := lambda record: record.thread != thread)
    try:
        yield
    finally:
        log.removeFilter(from_other_threads)


def _scores_or_error(score: Callable[[Layouts], Any], layouts: Layouts) -> Any:
    try:
        return score(layouts)
    except (Exception, SystemExit) as error:
        return f"{type(error).__name__} ({error})"


def _difference(here: Any, there: Any) -> str | None:
    """How two answers of ``_scores_or_error`` differ. Two errors do not: the job will fail with one."""
    if isinstance(here, str):
        return None if isinstance(there, str) else f"only your process raises {here}"
    if isinstance(there, str):
        return f"only the worker raises {there}"
    column = evidence.changed_column(here, there, 0, _SAME_MACHINE_TOLERANCE)
    return column and f"`{column}` differs"


def _attempt(number: int, score: Callable[[Layouts], Any], layouts: Layouts) -> tuple[int, int, Any]:
    try:
        return number, layouts.first, score(layouts)
    except SystemExit as stop:  # it would end the whole sweep
        raise PinchcastError(f"A plug-in called sys.exit({stop.code!r}).") from None
