"""Reads results back: a run by its hash, its config, its job and its tables."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from pinchcast.config import schema
from pinchcast.config.job import Job
from pinchcast.errors import DamagedRun, UsageError
from pinchcast.formats import parquet
from pinchcast.formats.userfile import read_users
from pinchcast.model.results import Results
from pinchcast.model.system import System
from pinchcast.simulation.summary import Summary, summarise
from pinchcast.tracking.store import Record, Store
from pinchcast.tracking.store.record import CONFIG, RESULTS, USERS
from pinchcast.tracking.store.runs import checked_prefix


@dataclass(frozen=True)
class StoredRun:
    """A finished run whose artifacts have passed their checksums."""

    record: Record
    files: dict[str, Path]

    @staticmethod
    def open(store: Store, record: Record, names: Collection[str] = (CONFIG, RESULTS, USERS)) -> "StoredRun":
        """Fetch those of the named artifacts that the run has. Raises DamagedRun."""
        return StoredRun(
            record, {name: store.artifact(record, name) for name in names if name in record.checksums}
        )

    def config(self) -> dict[str, Any]:
        """The whole resolved config."""
        return dict(yaml.safe_load(self.files[CONFIG].read_text(encoding="utf-8")))

    def system(self) -> System:
        """The system, which needs none of the algorithm's code."""
        config = self.config()
        return System(**{key: config[key] for key in schema.keys(System) if key in config})

    def job(self, folders: tuple[str, ...]) -> Job:
        """The job again, with the stored copy of its users."""
        config = self.config()
        config.pop("compute", None)  # it may have run on a cluster that this machine cannot use
        return schema.build(config, (), folders, lambda name: read_users(self.files[USERS])).job

    def batches(self) -> Iterator[Results]:
        """The per-realization results."""
        return parquet.read(self.files[RESULTS])

    def summary(self) -> Summary:
        """The numbers for intervals and curves."""
        return summarise(self.batches())


def unique_hash(prefix: str, known: Collection[str], where: str) -> str:
    """The one known hash that starts with ``prefix``."""
    matches = sorted({name for name in known if name.startswith(checked_prefix(prefix))})
    if not matches:
        raise UsageError(
            f"No finished result has a hash that starts with {prefix} in {where}. `runs` lists them."
        )
    if len(matches) > 1:
        listed = ", ".join(matches[:6]) + (", ..." if len(matches) > 6 else "")
        raise UsageError(f"The hash {prefix} is ambiguous: it starts {listed}. Give more digits.")
    return matches[0]


def find(store: Store, prefix: str, names: Collection[str] = (CONFIG, RESULTS, USERS)) -> StoredRun:
    """The newest whole run with that hash."""
    records = [record for record in store.records(checked_prefix(prefix)) if record.status == "FINISHED"]
    unique_hash(prefix, [record.hash for record in records], str(store.location))
    faults = []
    for record in records:
        try:
            return StoredRun.open(store, record, names)
        except DamagedRun as error:
            faults.append(error)
    raise DamagedRun(f"{faults[0]} Run its command again to recompute it; `ui` shows its params.")
