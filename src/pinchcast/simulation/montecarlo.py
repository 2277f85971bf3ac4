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
import zipfile
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import joblib
import numpy as np
from tqdm import tqdm

from pinchcast.config.job import Job
from pinchcast.config.schema import Execution
from pinchcast.errors import ClusterError, PinchcastError, StoreError
from pinchcast.formats.files import replacing
from pinchcast.model.results import ArrayScores, Results, Scores, join
from pinchcast.model.users import Layouts
from pinchcast.simulation import capacity
from pinchcast.simulation.parts import parts_of
from pinchcast.simulation.workers import Workers, interruptibly

Guard = Callable[[], contextlib.AbstractContextManager[None]]
_FORCED, _FAILED = "forced", "failed"  # empty files among a part's chunks
log = logging.getLogger("pinchcast")


@dataclass(frozen=True)
class _Part:
    folder: Path
    size: int  # of a chunk
    kind: type
    score: Callable[[Layouts], Any]
    threads: bool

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
        # Another command may clear a shared baseline away just now; reading makes up for that.
        with (
            contextlib.suppress(FileNotFoundError),
            replacing(self.file(start)) as path,
            path.open("wb") as file,
        ):
            np.savez(file, **vars(scores))


class MonteCarlo:
    """One job's computation, with its chunks under ``folder``."""

    def __init__(self, job: Job, folder: Path) -> None:
        self._job, self._count = job, job.sampling.realizations
        self._parts = [
            _Part(
                folder=folder / part.name,
                size=part.size,
                kind=part.kind,
                score=part.score,
                threads=part.threads,
            )
            for part in parts_of(job)
        ]

    @property
    def baseline_folders(self) -> list[Path]:
        """The chunks that later jobs may share."""
        return [part.folder for part in self._parts[1:]]

    @property
    def was_forced(self) -> bool:
        """Whether a forced run was interrupted, and is still to replace the stored result."""
        return self._parts[0].has(_FORCED)

    def bytes_kept(self) -> int:
        """The size of the algorithm's chunks that are already finished."""
        return sum(file.stat().st_size for file in self._parts[0].folder.glob("*.npz"))

    def compute(
        self,
        workers: Workers,
        execution: Execution,
        label: str | None,
        guard: Guard,
        fresh: Collection[Path] = (),
    ) -> None:
        """Compute the missing chunks. A ``label`` shows a progress bar; ``guard`` wraps each write.

        ``force`` keeps only the ``fresh`` folders, and the chunks of a forced run that was interrupted.
        """
        try:
            for part in self._parts:
                if part.folder not in fresh:
                    self._review(part, workers, execution, guard)
            self._fill(workers, execution, label, guard)
        except (StoreError, ClusterError):
            raise
        except Exception:
            for part in self._parts:
                with contextlib.suppress(OSError):
                    (part.folder / _FORCED).unlink(missing_ok=True)
                    (part.folder / _FAILED).touch()
            raise

    def _review(self, part: _Part, workers: Workers, execution: Execution, guard: Guard) -> None:
        """Drop the chunks that must not be used.

        Between two attempts the user may have mended what no fingerprint sees, such as a data file. So
        after a forced or failed one, a layout is solved again to see that it still gives the same.
        """
        kept = sorted(int(file.stem) for file in part.folder.glob("*.npz"))
        if execution.force and not part.has(_FORCED):
            part.clear()
        elif kept and (part.has(_FORCED) or part.has(_FAILED)):
            call = functools.partial(_attempt, 0, part.score, self._job.layouts(kept[0], kept[0] + 1))
            ((_, _, now),) = workers.map([call], execution.compute, self._workers(execution, 1), True)
            if not np.isclose(now.rate[0], self._load(part, kept[0]).rate[0], rtol=0, atol=1e-9):
                log.info("The chunks of the last attempt no longer agree with the code; starting again.")
                part.clear()
        if execution.force:
            with guard():
                part.mark(_FORCED)

    def _workers(self, execution: Execution, calls: int) -> int:
        count = capacity.affordable_workers(self._job, joblib.effective_n_jobs(execution.n_jobs))
        return min(count, calls) if execution.compute.backend == "local" else count

    def _fill(self, workers: Workers, execution: Execution, label: str | None, guard: Guard) -> None:
        job, parts = self._job, list({part.folder: part for part in self._parts}.values())
        chunks = [(start, p) for p, part in enumerate(parts) for start in range(0, self._count, part.size)]
        missing = sorted((start, p) for start, p in chunks if not parts[p].file(start).exists())
        done = [self._count] * len(parts)
        for start, p in missing:
            done[p] -= self._stop(parts[p], start) - start
        if done[0]:
            log.info("Resuming: %d of %d realizations were already solved.", done[0], self._count)
        if not missing:
            return
        count = self._workers(execution, len(missing))
        local = execution.compute.backend == "local"
        if local or execution.compute.address is None:  # compile once, not in each worker, and off the clock
            for p in sorted({p for _, p in missing}):
                interruptibly(functools.partial(_attempt, p, parts[p].score, job.layouts(0, 0)))
        calls = (
            functools.partial(_attempt, p, parts[p].score, job.layouts(start, self._stop(parts[p], start)))
            for start, p in missing
        )
        threads = all(parts[p].threads for _, p in missing)
        if (not local or (count > 1 and not threads)) and (fault := _unsendable(parts)):
            if not local:
                raise PinchcastError(f"A plug-in cannot be sent to Dask's workers: {fault}.")
            log.warning("A plug-in cannot be sent to other processes (%s), so it runs on one core.", fault)
            count = 1
        answers = workers.map(calls, execution.compute, count, threads)
        pause = 0.2 if sys.stderr.isatty() else 5  # seconds between updates; a log file wants few
        with tqdm(
            desc=label, total=self._count, initial=min(done), unit=" layouts", leave=False, smoothing=0.1,
            mininterval=pause, delay=0 if sys.stderr.isatty() else pause, disable=label is None,
        ) as bar:  # fmt: skip
            for p, start, scores in answers:
                with guard():
                    parts[p].save(start, scores)
                done[p] += len(scores.rate)
                bar.update(min(done) - bar.n)

    def batches(self) -> Iterator[Results]:
        """The results in order, a chunk at a time."""
        size = max(part.size for part in self._parts)
        for first in range(0, self._count, size):
            starts = range(first, min(first + size, self._count))
            own, *arrays = (join([self._load(p, start) for start in starts[:: p.size]]) for p in self._parts)
            yield Results(**vars(own), baselines=dict(zip(self._job.baselines, arrays, strict=True)))

    def discard(self) -> None:
        """Delete the algorithm's chunks, once the results are safe."""
        self._parts[0].clear()

    def _stop(self, part: _Part, start: int) -> int:
        return min(start + part.size, self._count)

    def _load(self, part: _Part, start: int) -> Any:
        """A chunk that is damaged, or that another command has cleared away, is computed again."""
        try:
            with part.file(start).open("rb") as file, np.load(file) as arrays:
                return part.kind(**arrays)
        except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
            return part.score(self._job.layouts(start, self._stop(part, start)))


@contextlib.contextmanager
def computed(job: Job, execution: Execution, label: str | None = None) -> Iterator[MonteCarlo]:
    """Compute a job from nothing, with no store and no cache."""
    with tempfile.TemporaryDirectory(prefix="pinchcast-") as folder, Workers() as workers:
        monte_carlo = MonteCarlo(job, Path(folder))
        monte_carlo.compute(workers, execution, label, contextlib.nullcontext)
        yield monte_carlo


def _unsendable(parts: list[_Part]) -> str | None:
    try:
        cloudpickle.dumps([part.score for part in parts])
    except (pickle.PickleError, TypeError, ValueError, AttributeError) as error:
        return str(error)
    return None


def _attempt(number: int, score: Callable[[Layouts], Any], layouts: Layouts) -> tuple[int, int, Any]:
    try:
        return number, layouts.first, score(layouts)
    except SystemExit as stop:  # it would end the whole sweep
        raise PinchcastError(f"A plug-in called sys.exit({stop.code!r}).") from None
