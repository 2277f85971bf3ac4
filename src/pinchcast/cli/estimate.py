"""``--estimate``: the time and disk that a command needs. It times a few layouts, and stores nothing."""

import contextlib
import logging
import random
from collections.abc import Sequence

from pinchcast.batch import Failure
from pinchcast.config import identity
from pinchcast.errors import PinchcastError
from pinchcast.numerals import duration
from pinchcast.report.text.tables import SHORT_HASH, aligned
from pinchcast.simulation import capacity
from pinchcast.simulation.clock import Clock
from pinchcast.simulation.montecarlo import MonteCarlo, Shared
from pinchcast.simulation.parts import Part
from pinchcast.simulation.workers import Workers, interruptibly
from pinchcast.studies.tasks import Task
from pinchcast.tracking.reuse import Reuse
from pinchcast.tracking.store import Location, Store

_TIMING_SECONDS = 12.0  # more would time more of the jobs; the others are judged by similar ones
_LONGEST_SECONDS = 10.0  # a slower layout is not waited for, and the answer is then a lower bound
_SAMPLE_SECONDS = (0.02, 1.0)  # a scheme is timed for its part of the whole time, within these limits
# Measured on two cores: starting up, and drawing and recording one job.
_START_SECONDS, _RECORD_SECONDS = 6.0, 0.3
_CROWDING = 1.3  # layouts are timed alone, and take this much longer while other workers run
_PLOT_BYTES = 150_000  # of one job
log = logging.getLogger("pinchcast")


class _TooSlow(Exception):
    """One layout takes too long to wait for."""


def show(tasks: Sequence[Task]) -> int:
    """Print what is stored of each job, and what the rest needs."""
    location = Location.at(tasks[0].request.execution.store)
    with contextlib.ExitStack() as stack:
        shared = Shared(stack.enter_context(Workers()), location.chunks)
        reuse = Reuse(stack.enter_context(Store(location))) if location.exists else None
        jobs = []
        for task in tasks:
            request, compute = task.request, task.request.execution.compute
            if compute.has_scheduler:
                shared.workers.connect(compute, 1)  # to count its workers
            job = MonteCarlo(request.job, request.execution, shared)
            job.expect(reuse.stored_layouts(request) if reuse else 0)
            jobs.append((task, job, not (reuse and reuse.has(request))))
        too_slow = _time_some_layouts([(task, job) for task, job, _ in jobs], shared)

    rows, seen = [["job", "hash", "layouts", "solved", "time"]], set[str]()
    for task, job, is_new in jobs:
        seconds = shared.forecast.seconds_left([part for part in job.parts if part.name not in seen])
        seconds *= _CROWDING if job.workers > 1 else 1
        seen.update(part.name for part in job.parts if is_new)
        count, name = job.parts[0].count, identity.config_hash(task.request.job)[:SHORT_HASH]
        solved = count - max(map(shared.forecast.layouts_left, job.parts))
        needs = duration(seconds) if is_new else "stored"
        rows.append([task.label, name, f"{count:,}", f"{solved:,}", needs])
    print(aligned(rows, 2), end="\n\n")
    new = [(task, job) for task, job, is_new in jobs if is_new]
    print(f"Stored already: {len(tasks) - len(new)} of {len(tasks)} jobs.")
    if new:
        workers = max(job.workers for _, job in new)
        solving = shared.forecast.seconds_left() * (_CROWDING if workers > 1 else 1)
        seconds = _START_SECONDS + _RECORD_SECONDS * len(new) + solving
        megabytes = sum(capacity.stored_bytes(task.request.job) + _PLOT_BYTES for task, _ in new) / 1e6
        print(
            f"The rest needs {'more than' if too_slow else 'about'} {duration(seconds)} with {workers} "
            f"worker{'s' if workers > 1 else ''}, and about {megabytes:,.1f} MB of disk."
        )
    if too_slow:
        print(
            f"One layout of {too_slow} was not finished after {_LONGEST_SECONDS:g} s, and was not waited for."
        )
    if any(task.request.execution.compute.backend != "local" for task, _ in new):
        print("This assumes workers as fast as this machine, and no wait in a queue.")
    return 0


def _time_some_layouts(jobs: Sequence[tuple[Task, MonteCarlo]], shared: Shared) -> str | None:
    """Give the forecast some timings. Return the label of a job whose layout was too slow, if any.

    One scheme of each method comes first, and then the others in a random order, while time is left.
    """
    todo = {
        p.name: (task, job, p) for task, job in jobs for p in job.parts if shared.forecast.layouts_left(p)
    }
    order = random.Random(0).sample(list(todo.values()), len(todo))
    firsts = {part.method: part for _, _, part in reversed(order)}
    order.sort(key=lambda each: each[2] is not firsts[each[2].method])
    if order:
        log.info("Timing a few layouts.")
    least, most = _SAMPLE_SECONDS
    shared.workers.limit_libraries()
    clock, wanted = Clock(compiled=False), max(least, min(most, _TIMING_SECONDS / 4 / max(1, len(order))))
    for task, job, part in order:
        if clock.per_layout(1).item() > _TIMING_SECONDS * (2 if part is firsts[part.method] else 1):
            break
        try:
            _time(job, part, shared, wanted, warm_up=part is firsts[part.method])
        except _TooSlow:
            shared.forecast.record(part, 1, _LONGEST_SECONDS)
            return task.label
        except Exception as error:
            raise PinchcastError(str(Failure(task.label, error))) from None
    return None


def _time(job: MonteCarlo, part: Part, shared: Shared, wanted: float, warm_up: bool) -> None:
    """Solve growing chunks for about ``wanted`` seconds, from the end: a plug-in solves layout 0 twice."""

    def give_up() -> None:
        if clock.per_layout(1).item() > _LONGEST_SECONDS:
            raise _TooSlow

    stop, spent, size = part.count, 0.0, 1
    while spent < wanted and stop > 0:
        clock, layouts = Clock(compiled=False), range(max(0, stop - size), stop)
        seconds = interruptibly(job.call(part, layouts), give_up).seconds
        if warm_up and seconds < _LONGEST_SECONDS / 3:  # it has paid for imports, so it is solved again
            warm_up = False
            continue
        shared.forecast.record(part, len(layouts), seconds)
        stop, spent = layouts.start, spent + seconds
        size = max(1, min(part.largest, 8 * size, int(wanted * len(layouts) / seconds)))
