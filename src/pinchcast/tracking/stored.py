"""Reads results back: which run is the stored result of a hash, and its config, job and tables."""

import functools
import logging
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from pinchcast.config import plugins, schema
from pinchcast.config.job import Job
from pinchcast.errors import DamagedRun, UsageError
from pinchcast.formats import parquet
from pinchcast.formats.userfile import read_users
from pinchcast.model.results import Results
from pinchcast.model.system import System
from pinchcast.simulation.summary import Summary, summarise
from pinchcast.tracking.store import Record, Store
from pinchcast.tracking.store.record import CONFIG, FOR_CARRIER, RESULTS, USERS
from pinchcast.tracking.store.runs import checked_prefix

Folders = Callable[[], tuple[str, ...]]  # where plugged-in modules may be
log = logging.getLogger("pinchcast")


@dataclass(frozen=True)
class StoredRun:
    """A finished run whose artifacts have passed their checksums."""

    record: Record
    files: dict[str, Path]
    outages: dict[float, dict[str, float]] = field(default_factory=dict, compare=False)  # counted, by target

    @staticmethod
    def open(store: Store, record: Record, names: Collection[str] = (CONFIG, RESULTS, USERS)) -> "StoredRun":
        """Fetch those of the named artifacts that the run has. Raises DamagedRun."""
        files = {name: store.artifact(record, name) for name in names if name in record.checksums}
        return StoredRun(record, files)

    def config(self) -> dict[str, Any]:
        """The whole resolved config."""
        return dict(yaml.safe_load(self.files[CONFIG].read_text(encoding="utf-8")))

    def system(self) -> System:
        """The system, which needs none of the algorithm's code."""
        return schema.system_of(self.config())

    def job(self, folders: tuple[str, ...], **changes: Any) -> Job:
        """The job again, with the stored copy of its users, and any ``changes`` to its config."""
        config = self.config() | changes
        config.pop("compute", None)  # it may have run on a cluster that this machine cannot use
        return schema.build(config, (), folders, lambda name, z: read_users(self.files[USERS], z)).job

    def job_without_plugins(self) -> Job | None:
        """A job that scores the stored designs without the user's code; None if it needs that code.

        Scoring needs no algorithm, so one that accepts every system stands in. Of the baselines it has only
        the built-in arrays, because the places of their antennas are not stored.
        """
        config = self.config()
        if not all(_is_built_in(kind, config.get(kind)) for kind in ("channel", "objective", "access")):
            return None
        baselines = config.get("baseline", [])
        if isinstance(baselines, dict):
            baselines = [name for name, body in baselines.items() if _is_built_in("baseline", body)]
        arrays = [name for name in baselines if next(self.batches()).baselines[name].positions is None]
        return self.job((), algo=plugins.built_in("algo")["anneal"] | {"continuous": True}, baseline=arrays)

    def batches(self) -> Iterator[Results]:
        """The per-realization results."""
        objective = self.record.objective
        return (replace(batch, objective=objective) for batch in parquet.read(self.files[RESULTS]))

    @functools.cached_property
    def summary(self) -> Summary:
        """The numbers for intervals and curves, read from the store when first needed."""
        return summarise(self.batches(), FOR_CARRIER in self.record.tags)


def _is_built_in(kind: plugins.Kind, described: Any) -> bool:
    return not isinstance(described, dict) or plugins.is_built_in(kind, described["_target_"])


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


def split_address(text: str) -> tuple[str, str]:
    """``HASH`` or ``HASH@RUN`` as the starts of a config hash and of a run's id."""
    prefix, at, run = text.strip().lower().partition("@")
    if at and not re.fullmatch("[0-9a-f]{1,32}", run):
        raise UsageError(f"{text!r} does not name a run: write HASH@RUN as `runs` lists it.")
    return checked_prefix(prefix), run


def of_code(records: Sequence[Record], code: str) -> list[Record]:
    """The runs that hold a hash's result, which is the result of the newest run made by this code."""
    current = [record for record in records if record.usable and record.code == code]
    return [record for record in current if record.digest == current[0].digest]


def find(
    store: Store, text: str, names: Collection[str] = (CONFIG, RESULTS, USERS), folders: Folders | None = None
) -> StoredRun:
    """The run that ``HASH@RUN`` names, or the one that running ``HASH`` would reuse, or else its newest."""
    prefix, wanted = split_address(text)
    started = store.records(prefix)
    records = [record for record in started if record.status == "FINISHED"]
    if started and not records:
        raise UsageError(
            f"The job {started[0].hash} has not finished. `show` prints its results so far. If it is no "
            "longer running, run its command again to finish it."
        )
    config_hash = unique_hash(prefix, [record.hash for record in records], str(store.location))
    results = {record.digest: record for record in reversed(records) if record.usable}
    current: list[Record] = []
    if wanted:
        listed = ", ".join(record.address for record in records)
        records = [record for record in records if record.run_id.startswith(wanted)]
        if len(records) != 1:
            raise UsageError(f"{text} does not name one finished run. Choose from: {listed}.")
    elif len({(record.code, record.digest) for record in records if record.usable}) > 1:
        current = of_code(records, _present_code(store, records, folders or _usual_folders))
    faults = []
    for record in sorted(records, key=lambda record: (record not in current, not record.usable)):
        try:
            run = StoredRun.open(store, record, names)
        except DamagedRun as error:
            faults.append(error)
            continue
        if others := [other for other in results.values() if other.digest != record.digest and not wanted]:
            log.warning(
                "%s has %d results. This is %s, %s. For another, type one of: %s.",
                config_hash, len(others) + 1, record.address,
                "the newest of the present code" if record in current else "the newest that is not damaged; "
                "it is not known to be of the present code",
                ", ".join(f"{other.address} ({other.started:%Y-%m-%d %H:%M})" for other in reversed(others)),
            )  # fmt: skip
        return run
    raise DamagedRun(f"{faults[0]} Run its command again to recompute it; `ui` shows its params.")


def _present_code(store: Store, records: Sequence[Record], folders: Folders) -> str:
    """The fingerprint that the runs' job would have now; empty if its plug-ins are not at hand."""
    for record in records:
        try:
            return StoredRun.open(store, record, (CONFIG, USERS)).job(folders()).code
        except DamagedRun:
            continue
        except UsageError:
            break
    return ""


def _usual_folders() -> tuple[str, ...]:
    from pinchcast.config.composition.compose import Composer

    return Composer().module_folders
