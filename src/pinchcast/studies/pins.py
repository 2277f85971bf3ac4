"""Pinned results: the hashes, configs and summary numbers of the bundled studies, for an empty store."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pinchcast import bundled
from pinchcast.config.job import Job
from pinchcast.formats.files import replacing
from pinchcast.tracking.store import Record

_UNPINNED = re.compile("time_s|.*_time_ms|convergence")


@dataclass(frozen=True)
class Reference:
    """What a recomputation is compared with."""

    hash: str
    source: str  # where it comes from, for people
    config: dict[str, Any]
    metrics: dict[str, float]
    digest: str
    code: str
    environment: dict[str, str]

    @staticmethod
    def of(record: Record, config: dict[str, Any], source: str) -> "Reference":
        """From a stored run. Times never reproduce, so they are left out."""
        metrics = {k: v for k, v in sorted(record.metrics.items()) if not _UNPINNED.fullmatch(k)}
        return Reference(
            hash=record.hash,
            source=source,
            config=config,
            metrics=metrics,
            digest=record.digest,
            code=record.code,
            environment=dict(sorted(record.environment.items())),
        )


def write(study: str, runs: Sequence[tuple[Job, Record]]) -> None:
    """Pin a bundled study, one point on each line."""
    points = [vars(Reference.of(record, job.config(), f"the pinned study {study}")) for job, record in runs]
    path = bundled.folder("experiments") / "pins" / f"{study}.json"
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as temporary:
        temporary.write_text(
            "[\n" + ",\n".join(map(json.dumps, points)) + "\n]\n", encoding="utf-8", newline="\n"
        )


def read() -> list[Reference]:
    """Every pinned point."""
    files = sorted((bundled.folder("experiments") / "pins").glob("*.json"))
    return [Reference(**point) for path in files for point in json.loads(path.read_text(encoding="utf-8"))]
