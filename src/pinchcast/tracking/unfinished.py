"""The results that a job has so far. They are read from its chunks, without running any of its code."""

import contextlib
import dataclasses
import json
import logging
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import yaml

from pinchcast.config.schema import Request
from pinchcast.errors import StoreError, UsageError
from pinchcast.formats import parquet
from pinchcast.formats.userfile import write_users
from pinchcast.simulation.capacity import MAX_CHUNK
from pinchcast.simulation.chunks import Chunks, as_results
from pinchcast.simulation.parts import Part
from pinchcast.simulation.summary import summarise
from pinchcast.tracking.store import Record, Store
from pinchcast.tracking.store.record import CONFIG, FOR_CARRIER, RESULTS, USERS
from pinchcast.tracking.stored import StoredRun, split_address, unique_hash

_PARTS = "parts.json"  # the folder of each scheme's chunks; PASS is the first, and has no name
log = logging.getLogger("pinchcast")


def announce(store: Store, config_hash: str, request: Request, parts: Sequence[Part]) -> Path:
    """Note where a job's chunks will be. Return a new folder for its artifacts, with its config and users."""
    artifacts, job = store.scratch(), request.job
    with store.location.guarded():
        text = yaml.safe_dump(request.config, sort_keys=False, default_flow_style=None, allow_unicode=True)
        (artifacts / CONFIG).write_text(text, encoding="utf-8")
        if job.users is not None:
            write_users(job.users, artifacts / USERS)
        folder = shutil.copytree(artifacts, _folder(store, config_hash), dirs_exist_ok=True)
        names = dict(zip(("", *job.baseline_names), (part.name for part in parts), strict=True))
        (folder / _PARTS).write_text(json.dumps(names), "ascii")
    return artifacts


def forget(store: Store, config_hash: str) -> None:
    """Delete that note."""
    shutil.rmtree(_folder(store, config_hash), ignore_errors=True)


def find(store: Store, text: str) -> Record | None:
    """The unfinished run that ``HASH`` or ``HASH@RUN`` names; None if a finished one is meant.

    A hash with a finished result means its unfinished run only while that is running.
    """
    prefix, wanted = split_address(text)
    records = [record for record in store.records(prefix) if record.run_id.startswith(wanted)]
    finished = [record for record in records if record.status == "FINISHED"]
    if not records or (finished and (records[0].status != "RUNNING" or records[0].hash != finished[0].hash)):
        return None
    unique_hash(prefix, [record.hash for record in records], str(store.location))
    if finished:
        log.info("%s is being computed again. Its stored result is %s.", prefix, finished[0].address)
    return records[0]


def so_far(store: Store, record: Record) -> StoredRun:
    """A run of the first layouts that all schemes of an unfinished job have solved.

    Later layouts are left out although some are solved, since those are the quick ones and may be unusual.
    """
    folder, names = _folder(store, record.hash), {}
    with contextlib.suppress(OSError, ValueError):
        names = json.loads((folder / _PARTS).read_text("ascii"))
    chunks = {scheme: Chunks(store.location.chunks / name) for scheme, name in names.items()}
    gaps = [gap for each in chunks.values() for gap in each.missing(range(record.layouts))]
    count = min((gap.start for gap in gaps), default=record.layouts if chunks else 0)
    if not count:
        raise UsageError(
            f"The job {record.hash} is {record.status.lower()}, and {store.location.folder} has none of its "
            "layouts yet. If it is running, try again later; if not, run its command again."
        )

    def gone(layouts: range) -> NoReturn:
        raise StoreError(f"The chunks of {record.hash} have just changed, or are damaged. Try again.")

    schemes = [each.batches(count, MAX_CHUNK, gone) for each in chunks.values()]
    batches = as_results(schemes, list(names)[1:], record.objective)
    files = {CONFIG: folder / CONFIG, USERS: folder / USERS, RESULTS: store.scratch() / RESULTS}
    metrics = summarise(parquet.write(batches, files[RESULTS]), FOR_CARRIER in record.tags).metrics()
    params = record.params | {"realizations": str(count)}
    return StoredRun(dataclasses.replace(record, params=params, metrics=metrics), files)


def _folder(store: Store, config_hash: str) -> Path:
    return store.location.chunks.with_name("unfinished") / config_hash
