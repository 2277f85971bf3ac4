"""Computes a job in chunks, keeps each finished chunk on disk, and yields the results in order.

The algorithm and each baseline are separate parts, named by what decides their numbers. So a job finds
its own chunks from an interrupted run, and those of the other jobs in its sweep.
"""

import contextlib
import dataclasses
import functools
import logging
import math
import pickle
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import joblib
import numpy as np

from pinchcast.config.compute import Compute
from pinchcast.config.fingerprint import inputs
from pinchcast.config.job import Job
from pinchcast.config.plugins import Plugin
from pinchcast.config.schema import Execution
from pinchcast.errors import ClusterError, PinchcastError, StoreError
from pinchcast.model.results import Results
from pinchcast.model.users import Layouts
from pinchcast.simulation import capacity, compiling, evidence
from pinchcast.simulation.chunks import Chunks, as_results, rows_of
from pinchcast.simulation.clock import Clock
from pinchcast.simulation.forecast import Forecast
from pinchcast.simulation.parts import Part, parts_of
from pinchcast.simulation.progress import Progress
from pinchcast.simulation.rescoring import with_margins
from pinchcast.simulation.workers import Workers, on_this_thread, result_of
from pinchcast.solvers.plan import Search, plan_for

log = logging.getLogger("pinchcast")


@dataclasses.dataclass(frozen=True)
class Shared:
    """What the jobs of one command have in common."""

    workers: Workers
    folder: Path  # of the chunks
    guard: Callable[[], contextlib.AbstractContextManager[None]] = contextlib.nullcontext  # around each write
    forecast: Forecast = dataclasses.field(default_factory=Forecast)
    checked: dict[str, bool] = dataclasses.field(default_factory=dict)  # by part: whether with force=true


class Solved(NamedTuple):
    """A worker's answer for one chunk."""

    name: str  # of the part
    first: int
    scores: Any
    seconds: float
    files_read: inputs.Files


class MonteCarlo:
    """One job's computation."""

    def __init__(self, job: Job, execution: Execution, shared: Shared) -> None:
        self._job, self._count, self._execution = job, job.sampling.realizations, execution
        self._shared, self._workers, self._forecast = shared, shared.workers, shared.forecast
        self.parts = parts_of(job)  # the algorithm, and then the baselines
        self.chunks = {part.name: Chunks(shared.folder / part.name) for part in self.parts}
        self._forced = shared.folder / self.parts[0].name / f"forced-{self._count}"  # an empty file
        self._left = dict.fromkeys(self.chunks, self._count)  # the layouts that each part still lacks
        self._loaded: set[str] = set()
        self._has_begun = self._stopped = False
        self._future: futures.Future[None] | None = None
        self.seconds = 0.0  # spent computing
        self.workers = 1  # that solve at once

    @property
    def plug_ins(self) -> list[Plugin]:
        """The user's own functions that decide the job's numbers."""
        return [each for part in self.parts for each in part.plugged_in]

    @property
    def leaves_python_free(self) -> bool:
        """Whether other work can go on in this process meanwhile, without slowing it or its clock."""
        return self._execution.compute.backend == "local" and all(part.threads for part in self.parts)

    @property
    def was_forced(self) -> bool:
        """Whether a forced run was interrupted, and is still to replace the stored result."""
        return self._forced.exists()

    def missing(self, part: Part, first: int = 0) -> list[range]:
        """A part's layouts from ``first`` on that no chunk has."""
        return self.chunks[part.name].missing(range(first, self._count))

    def progress(self) -> str:
        """How many layouts all the schemes have finished."""
        return f"{self._count - max(self._left.values()):,} of {self._count:,} layouts"

    def expect(self, first: int = 0) -> int:
        """Tell the forecast what is left to solve from layout ``first`` on, and return the workers for it."""
        gaps = {part.name: self.missing(part, first) for part in self.parts}
        if self._execution.force and not (self.was_forced or self._has_begun):
            gaps = {name: [range(self._count)] for name in gaps}
        calls = sum(math.ceil(len(gap) / part.size) for part in self.parts for gap in gaps[part.name])
        count = self._affordable(max(1, calls))
        self.workers = min(self._workers.capacity(self._execution.compute, count), self._count * len(gaps))
        for part in self.parts:
            self._left[part.name] = sum(map(len, gaps[part.name]))
            self._forecast.expect(part, self._left[part.name], self.workers)
        return count

    def start(self, executor: futures.Executor) -> None:
        """Compute in the background. All that it imports or compiles is loaded first, on this thread."""
        if self._future is None:
            self.load_code([part for part in self.parts if self.missing(part)])
            self._future = executor.submit(self._compute)

    def stop(self) -> None:
        """Begin no further chunk, and take the job out of the forecast."""
        self._stopped = True
        for part in self.parts:
            self._forecast.expect(part, 0)

    def finish(self) -> None:
        """Compute the missing chunks, or wait for them if started."""
        if self._future is None:
            self._compute()
        else:
            result_of(self._future)

    def _compute(self) -> None:
        started = time.perf_counter()
        try:
            self._fill()
        except (StoreError, ClusterError):
            raise
        except Exception:
            self.end_force()
            raise
        self.seconds = time.perf_counter() - started

    def drop_stale_chunks(self) -> None:
        """Delete the chunks of earlier commands, if ``force=true`` or the plug-ins' results say so.

        With ``force=true``, only chunks that this or an interrupted command computed by force are kept.
        """
        force, checked, self._has_begun = self._execution.force, self._shared.checked, True
        anew = force and not self.was_forced
        for part in self.parts:
            if part.name in checked and checked[part.name] >= force:
                continue
            checked[part.name], chunks = force, self.chunks[part.name]
            if anew:
                chunks.clear()
            elif change := self._change_in_chunks(part):
                log.info("The chunks of the last attempt are out of date: %s. Starting again.", change)
                chunks.clear()
        if force:
            with self._shared.guard():
                self._forced.parent.mkdir(parents=True, exist_ok=True)
                self._forced.touch()

    def _change_in_chunks(self, part: Part) -> str | None:
        chunks = self.chunks[part.name]
        kept = [chunk for chunk in chunks.finished() if chunk.start < self._count]
        for index in evidence.sample(range(len(kept))) if kept and part.plugged_in else ():
            saved = chunks.load(kept[index])
            if saved and (change := self._run_again(part, kept[index].start, saved, 0)):
                return change
        return None

    def take_over(self, stored: Iterable[Results]) -> None:
        """Keep the layouts of a stored run, which has another ``realizations``, as chunks."""
        gaps = {part.name: self.missing(part) for part in self.parts}
        for batch in stored:
            first, stop = int(batch.realization[0]), int(batch.realization[-1]) + 1
            if first >= self._count:
                break
            for part, scores in self._by_part(batch):
                if any(first < gap.stop and gap.start < stop for gap in gaps[part.name]):
                    with self._shared.guard():
                        self.chunks[part.name].save(first, rows_of(scores, slice(self._count - first)))

    def contradiction(self, stored: Iterable[Results], count: int | None = None) -> str | None:
        """How a stored run of ``count`` layouts differs from what the plug-ins give now, if it does."""
        wanted = evidence.sample(range(min(self._count, count or self._count)))
        for batch in stored if self.plug_ins else ():
            for row in np.flatnonzero(np.isin(batch.realization, wanted)).tolist():
                for part, saved in self._by_part(batch):
                    if change := self._run_again(part, int(batch.realization[row]), saved, row):
                        return change
        return None

    def _by_part(self, batch: Results) -> Iterator[tuple[Part, Any]]:
        return zip(self.parts, (batch, *map(batch.baselines.get, self._job.baseline_names)), strict=True)

    def _run_again(self, part: Part, layout: int, saved: Any, row: int) -> str | None:
        """What has changed in a layout, whose scores are a row of ``saved``; None for a built-in part."""
        if not part.plugged_in:
            return None
        compute = Compute() if self._solves_here else self._execution.compute
        try:
            self.load_code([part])
            (now,) = self._map([self.call(part, range(layout, layout + 1))], [part], compute, 1)
            if not (column := evidence.changed_column(now.scores, saved, row)):
                return None
            change = f"`{column}` has changed"
        except ClusterError:
            raise
        except Exception as error:  # if it fails again in the job, that is recorded
            change = f"{type(error).__name__} is raised"
        Workers.renew()
        return f"with {' and '.join(map(str, part.plugged_in))}, {change} in layout {layout}"

    def call(self, part: Part, layouts: range) -> Callable[[], Solved]:
        """What a worker runs to solve one chunk."""
        return functools.partial(_solve, part, self._job.layouts(layouts.start, layouts.stop))

    def _affordable(self, calls: int) -> int:
        count = self._most_workers
        return min(count, calls) if self._execution.compute.backend == "local" else count

    @functools.cached_property
    def _most_workers(self) -> int:
        wanted = joblib.effective_n_jobs(self._execution.n_jobs)
        return capacity.affordable_workers(self._job, wanted, compute=self._execution.compute)

    @functools.cached_property
    def _solves_here(self) -> bool:
        """Whether this process may solve a layout itself. A login node may have too little memory for one."""
        compute = self._execution.compute
        return self._affordable(1) > 0 if compute.backend == "slurm" else not compute.has_scheduler

    def load_code(self, parts: list[Part]) -> None:
        """Load or compile the kernels now, so that it happens once and is not counted as solver time."""
        if self._solves_here and (new := [part for part in parts if part.name not in self._loaded]):
            first, *others = (self.call(part, self._warm_up(part)) for part in new)
            compiling.load(first, others, all(part.threads for part in new) and self._affordable(2) > 1)
            self._loaded.update(part.name for part in new)
            self._workers.limit_libraries()

    def _warm_up(self, part: Part) -> range:
        """Layouts that make a part load its kernels. Those for one message load even without a layout.

        The others get the first layout, unless it would take long or call a plug-in.
        """
        one_message = plan_for(self._job.system, self._job.goal).search is Search.ONE_STREAM
        return range(0 if one_message or part.plugged_in or part.size == 1 else 1)

    def _fill(self) -> None:
        compute, count = self._execution.compute, self.expect()
        needed = {part.name: part for part in self.parts if self._left[part.name]}
        if not (parts := list(needed.values())):
            return
        self.load_code(parts)
        local, threads = compute.backend == "local", all(part.threads for part in parts)
        if (not local or (count > 1 and not threads)) and (fault := _unsendable(parts)):
            if not local:
                raise PinchcastError(
                    f"A plug-in cannot be sent to Dask's workers: {fault}. Create that object inside the "
                    "function, or use compute=local."
                )
            log.warning(
                "A plug-in cannot be sent to other processes (%s), so it runs on one core. To use all "
                "cores, create that object inside the function.",
                fault,
            )
            count = 1
        if (count > 1 or not local) and self._solves_here and not self._workers_agree(parts, count):
            compute, count = Compute(), 1
        for solved in self._map(self._calls(needed), parts, compute, count):
            part, layouts = needed[solved.name], len(solved.scores.rate)
            with self._shared.guard():
                self.chunks[part.name].save(solved.first, solved.scores)
            self._left[part.name] -= layouts
            self._forecast.record(part, layouts, solved.seconds)
            self._forecast.expect(part, self._left[part.name], self._workers.capacity(compute, count))
            inputs.files_read.update(solved.files_read | inputs.files_read)

    def _calls(self, parts: dict[str, Part]) -> Iterator[Callable[[], Solved]]:
        """The missing chunks, each cut when a worker asks for it. The part furthest behind is next."""
        gaps = {name: self.missing(part) for name, part in parts.items()}
        while any(gaps.values()) and not self._stopped:
            name = min(filter(gaps.get, gaps), key=lambda name: gaps[name][0].start)
            gap, size = gaps[name].pop(0), self._forecast.chunk_size(parts[name])
            if gap[size:]:
                gaps[name].insert(0, gap[size:])
            if self._execution.compute.backend == "local":  # on a cluster, the chunk may wait in a queue
                self._forecast.begin(parts[name], len(gap[:size]))
            yield self.call(parts[name], gap[:size])

    def _map(
        self, calls: Iterable[Callable[[], Any]], parts: list[Part], compute: Compute, count: int
    ) -> Iterator[Any]:
        """The answers of calls that compute these parts. On one core, a plug-in stays on this thread."""
        if count == 1 and compute.backend == "local" and any(part.plugged_in for part in parts):
            return map(on_this_thread, calls)
        return self._workers.map(calls, compute, count, all(part.threads for part in parts))

    def _workers_agree(self, parts: list[Part], count: int) -> bool:
        """Whether the plug-ins give a worker the same last layout as they give here. If not, it warns."""
        last = self._count - 1
        for part in (part for part in parts if part.plugged_in):
            call = functools.partial(evidence.scores_or_error, part.score, self._job.layouts(last, last + 1))
            self._forecast.begin(part, 1)
            with _unlogged():  # the job itself will say it
                (there,) = self._map([call], parts, self._execution.compute, count)
                here = on_this_thread(call)
                difference = evidence.difference(here, there)
                if not difference or evidence.difference(here, on_this_thread(call)):  # it is random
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
        """The results in order. A chunk that is damaged or was deleted meanwhile is solved again."""
        size = min(part.largest for part in self.parts)

        def scores_of(part: Part) -> Iterator[Any]:
            chunks = self.chunks[part.name]
            return chunks.batches(self._count, size, lambda gap: self.call(part, gap)().scores)

        for batch in as_results(map(scores_of, self.parts), self._job.baseline_names, self._job.goal):
            yield with_margins(self._job, batch)

    def end_force(self) -> None:
        """Say that this job is no longer a forced run that is still to replace the stored result."""
        with contextlib.suppress(OSError):
            self._forced.unlink()


@contextlib.contextmanager
def computed(job: Job, execution: Execution, label: str | None = None) -> Iterator[MonteCarlo]:
    """Compute a job from nothing, with no store and no cache. With a ``label``, it shows its progress."""
    with tempfile.TemporaryDirectory(prefix="pinchcast-") as folder, Workers() as workers:
        shared = Shared(workers, Path(folder))
        monte_carlo = MonteCarlo(job, execution, shared)
        with contextlib.closing(Progress(shared.forecast)) as progress:
            if label:
                progress.follow(lambda: f"{label}: {monte_carlo.progress()}")
            monte_carlo.finish()
        yield monte_carlo


def _unsendable(parts: list[Part]) -> str | None:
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


def _solve(part: Part, layouts: Layouts) -> Solved:
    clock = Clock(compiled=False)
    try:
        with inputs.watched() if part.plugged_in else contextlib.nullcontext():
            scores = part.score(layouts)
    except SystemExit as stop:  # it would end the whole sweep
        raise PinchcastError(f"A plug-in called sys.exit({stop.code!r}): remove that call.") from None
    return Solved(part.name, layouts.first, scores, clock.per_layout(1).item(), dict(inputs.files_read))
