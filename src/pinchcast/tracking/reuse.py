"""Finds the stored layouts that a job can take over, and decides whether a stored run needs a new check."""

import contextlib
import functools
import json
import logging
from pathlib import Path

import numpy as np

from pinchcast.config import identity
from pinchcast.config.fingerprint import inputs, provenance
from pinchcast.config.job import Job
from pinchcast.config.schema import Request
from pinchcast.errors import DamagedRun
from pinchcast.formats.userfile import read_users
from pinchcast.simulation.montecarlo import MonteCarlo
from pinchcast.tracking.store import Record, Store
from pinchcast.tracking.store.record import RESULTS, USERS
from pinchcast.tracking.stored import StoredRun, of_code

_CHECK_SECONDS = 1.0  # that a command spends on checking runs whose plug-ins have the same inputs as before
_LAYOUTS_OF_A_CHECK = 4  # the first layout is solved twice
_DECIDE_LAST_BITS = (*provenance.NUMERICAL_LIBRARIES, "cpu")
log = logging.getLogger("pinchcast")


class Reuse:
    """One command's view of the stored results."""

    def __init__(self, store: Store) -> None:
        self._store, self._seconds_left, self._has_skipped = store, _CHECK_SECONDS, False

    @functools.cached_property
    def _by_hash(self) -> dict[str, list[Record]]:
        found: dict[str, list[Record]] = {}
        for record in self._store.records():
            if record.usable:
                found.setdefault(record.hash, []).append(record)
        return found

    @functools.cached_property
    def _counts(self) -> set[int]:
        return {records[0].layouts for records in self._by_hash.values()}

    def add(self, record: Record) -> None:
        """Take note of a run that has just been computed."""
        self._by_hash.setdefault(record.hash, []).insert(0, record)
        self._counts.add(record.layouts)
        if record.code != provenance.numerical_code():  # it has plug-ins
            self._stamp(record)

    def has(self, request: Request) -> bool:
        """Whether a job's own result is stored, and may be used."""
        records = self._by_hash.get(identity.config_hash(request.job), [])
        return not request.execution.force and bool(of_code(records, request.job.code))

    def stored_layouts(self, request: Request) -> int:
        """How many of a job's first layouts are stored. The checks before reuse may still reject them."""
        count = request.job.sampling.realizations
        if self.has(request):
            return count
        others = [] if request.execution.force else self._other_lengths(request)
        return min(count, max((record.layouts for record in others), default=0))

    def take_over(self, request: Request, monte_carlo: MonteCarlo) -> list[str]:
        """Give a job the layouts that runs of other lengths have, and return a sentence on each such run.

        An older run counts only if it agrees with the newer ones, which may have been forced.
        """
        notes, newer = [], list[StoredRun]()
        for record in self._other_lengths(request):
            gaps = [gap for part in monte_carlo.parts for gap in monte_carlo.missing(part)]
            with contextlib.suppress(DamagedRun):
                if not gaps:
                    break
                run = StoredRun.open(self._store, record, [RESULTS])
                agrees = all(_agree(run, other) for other in newer)
                newer.append(run)
                if not agrees or all(gap.start >= record.layouts for gap in gaps):
                    continue
                if change := self.contradiction(run, monte_carlo):
                    notes.append(f"The stored {record.hash} is out of date: {change}. It is not used.")
                    newer.pop()
                    continue
                monte_carlo.take_over(run.batches())
                count = min(record.layouts, request.job.sampling.realizations)
                notes.append(f"The first {count} layouts are taken from the stored run {record.hash}.")
        return notes

    def _other_lengths(self, request: Request) -> list[Record]:
        """The runs of the same job with another number of layouts, newest first.

        A run from another processor or other libraries is left out, since a fresh run would differ from it.
        """
        job, here = request.job, provenance.environment()
        count = job.sampling.realizations
        others = [job.with_layouts(n) for n in self._counts if n < count or (n > count and job.users is None)]
        others += self._on_longer_files(request) if job.users else []
        stored = (of_code(self._by_hash.get(identity.config_hash(each), []), job.code) for each in others)
        found = [records[0] for records in stored if records]
        alike = [r for r in found if all(r.environment.get(key) == here[key] for key in _DECIDE_LAST_BITS)]
        return sorted(alike, key=lambda record: record.started, reverse=True)

    def _on_longer_files(self, request: Request) -> list[Job]:
        """The job on each stored copy of its users file that begins with the job's layouts, and has more."""
        job, count, found = request.job, request.job.sampling.realizations, []
        copies = {
            record.checksums[USERS]: record
            for record, *_ in self._by_hash.values()
            if record.params.get("users") == request.config["users"]
            and record.layouts > count
            and record.params["K"] == str(job.system.K)
        }
        for record in copies.values():
            with contextlib.suppress(DamagedRun):
                users = read_users(self._store.artifact(record, USERS), job.system.user_height == "file")
                longer = job.with_layouts(record.layouts, users)
                if identity.config_hash(longer.with_layouts(count)) == identity.config_hash(job):
                    found.append(longer)
        return found

    def contradiction(self, run: StoredRun, monte_carlo: MonteCarlo) -> str | None:
        """How a stored run differs from what the plug-ins give now; None if it agrees, or has none.

        Once a command has spent its time for checks, a run is checked only if the inputs have changed.
        """
        if not monte_carlo.plug_ins:
            return None
        record = run.record
        milliseconds = sum(value for key, value in record.metrics.items() if key.endswith("time_ms"))
        seconds = _LAYOUTS_OF_A_CHECK * milliseconds / 1000
        in_files = all(each.origin.is_as_imported for each in monte_carlo.plug_ins)  # not a notebook's data
        if seconds > self._seconds_left and in_files and self._has_the_same_inputs(record):
            if not self._has_skipped:
                log.info(
                    "Your plug-ins are not run again to check the stored results, because the files that "
                    "they read and the environment are unchanged. force=true recomputes."
                )
            self._has_skipped = True
            return None
        self._seconds_left -= seconds
        if not (change := monte_carlo.contradiction(run.batches(), record.layouts)):
            self._stamp(record)
        return change

    def _stamp_file(self, record: Record) -> Path:
        return self._store.location.work / "checked" / f"{record.hash}-{record.digest}.json"

    def _stamp(self, record: Record) -> None:
        """Remember the inputs with which the plug-ins gave a run's numbers."""
        stamp = {"files": dict(inputs.files_read), "surroundings": inputs.surroundings()}
        with contextlib.suppress(OSError):
            self._stamp_file(record).parent.mkdir(exist_ok=True)
            self._stamp_file(record).write_text(json.dumps(stamp), "ascii")

    def _has_the_same_inputs(self, record: Record) -> bool:
        with contextlib.suppress(OSError, ValueError):
            stamp = json.loads(self._stamp_file(record).read_text("ascii"))
            now = {"files": inputs.as_they_are(stamp["files"]), "surroundings": inputs.surroundings()}
            return stamp == now
        return False


def _agree(run: StoredRun, other: StoredRun) -> bool:
    """Whether every scheme has the same values in the layouts that both runs have."""
    a, b, both = run.summary.samples, other.summary.samples, min(run.record.layouts, other.record.layouts)
    values = (key for key in a if key.endswith("misplaced_mean"))
    return all(np.array_equal(a[key][:both], b[key][:both], equal_nan=True) for key in values)
