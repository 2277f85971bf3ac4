"""Pinned results: the hashes, configs and summary numbers of the bundled studies or a pack."""

import copy
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pinchcast import bundled
from pinchcast.config import schema
from pinchcast.errors import UsageError
from pinchcast.formats.files import replacing
from pinchcast.tracking.store import Record

PACKED = "pinchcast-pack.json"  # the pins of a packed folder
LOCAL = ("compute", *schema.keys(schema.Execution))  # the keys that say where and how a job ran
_OPTIONAL = ("first_layouts", "label", "packed_hash", "left_out")
_UNPINNED = re.compile("time_s|.*_time_ms|convergence|bandwidth_limit_mhz")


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
    first_layouts: str = ""  # of a bundled study: a digest of their results, which tells when to renew it
    # Only in a pack:
    label: str = ""
    packed_hash: str = ""  # of ``config``; it is not ``hash`` if the path of a data file had to change
    left_out: list[str] = field(default_factory=list)  # sentences about what it needs and the pack lacks

    @staticmethod
    def of(record: Record, config: dict[str, Any], source: str) -> "Reference":
        """From a stored run."""
        return Reference(
            hash=record.hash,
            source=source,
            config=config,
            metrics=repeatable(record.metrics),
            digest=record.digest,
            code=record.code,
            environment=dict(sorted(record.environment.items())),
        )


def repeatable(metrics: dict[str, float]) -> dict[str, float]:
    """The metrics without the times, which never reproduce, and others that a summary does not give."""
    return {key: value for key, value in sorted(metrics.items()) if not _UNPINNED.fullmatch(key)}


def portable(config: dict[str, Any]) -> dict[str, Any]:
    """A copy of a config without the keys that say where and how it ran."""
    return {key: copy.deepcopy(value) for key, value in config.items() if key not in ("scenario", *LOCAL)}


def as_text(references: Iterable[Reference]) -> str:
    """A file of pins, one on each line."""
    points = ({k: v for k, v in vars(each).items() if v or k not in _OPTIONAL} for each in references)
    return "[\n" + ",\n".join(map(json.dumps, points)) + "\n]\n"


def write(study: str, points: Iterable[Reference]) -> None:
    """Pin a bundled study."""
    path = bundled.folder("experiments") / "pins" / f"{study}.json"
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as temporary:
        temporary.write_text(as_text(points), encoding="utf-8", newline="\n")


def read() -> list[Reference]:
    """Every pinned point."""
    files = sorted((bundled.folder("experiments") / "pins").glob("*.json"))
    return [reference for path in files for reference in _read(path)]


def packed() -> list[Reference]:
    """The pins of the working folder, if ``pack`` wrote it."""
    return _read(Path(PACKED)) if Path(PACKED).exists() else []


def _read(path: Path) -> list[Reference]:
    try:
        return [Reference(**point) for point in json.loads(path.read_bytes())]
    except (OSError, ValueError, TypeError) as error:
        raise UsageError(
            f"{path} is damaged, or a later pinchcast wrote it: {error}. Restore the file, or upgrade "
            "pinchcast."
        ) from None
