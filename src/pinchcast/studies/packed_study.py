"""A study in a pack. Each point has its whole config, so the author's config files are not needed."""

import dataclasses
import json
import logging
import re
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any

from pinchcast.config.schema import Execution, Request
from pinchcast.errors import UsageError
from pinchcast.formats import parquet
from pinchcast.simulation.montecarlo import computed
from pinchcast.simulation.summary import summarise
from pinchcast.studies import pins, references, study
from pinchcast.studies.added import Data
from pinchcast.studies.pins import Reference
from pinchcast.studies.points import Point
from pinchcast.studies.study import Study
from pinchcast.tracking.store import Record
from pinchcast.tracking.store.record import FOR_CARRIER, RESULTS, report_tags
from pinchcast.tracking.stored import StoredRun

FOLDER, _POINTS = Path("studies"), "points.json"
_PLACE = ("x", "curve", "label", "style", "axis")  # where a point lies in the figure
_CLOSED_FORMS = "pinchcast.theory.closed_forms"
log = logging.getLogger("pinchcast")


def stem_of(chosen: Study) -> Path:
    """Where a study's files lie in a pack, without their endings. No shell needs quotes for it."""
    name = re.sub(r"[^\w-]", "_", chosen.name)
    return FOLDER / name / name


def files(stem: Path, text: str, points: Iterable[tuple[str, Point, dict[str, Any]]]) -> dict[Path, bytes]:
    """The study's file with this ``text``, and a file of its points, each given with its hash and config."""
    rows = [
        {"hash": name, "target_rate": point.request.execution.target_rate, "config": config}
        | {key: getattr(point, key) for key in _PLACE}
        for name, point, config in points
    ]
    listed = json.dumps(rows, ensure_ascii=False, indent=1)
    return {stem.with_suffix(".yaml"): text.encode(), stem.with_name(_POINTS): listed.encode()}


def data_file(folder: Path, number: int) -> Path:
    """Where the points of a study's added curve lie, if they came from a file."""
    return folder / f"data.{number + 1}.csv"


def is_at(folder: Path) -> bool:
    """Whether a folder holds a packed study."""
    return (folder / _POINTS).is_file()


def read(
    folder: Path, execution: Execution, folders: tuple[str, ...]
) -> tuple[Study, dict[Point, Reference]]:
    """A study of the pack in the working folder, and what each of its points is compared with."""
    packed, points = {reference.hash: reference for reference in pins.packed()}, {}
    if not packed:
        raise UsageError(f"Run this command in the pack's own folder, which holds {pins.PACKED}.")
    try:
        rows = [
            (packed[row["hash"]], dict(row["config"]), row["target_rate"], {key: row[key] for key in _PLACE})
            for row in ({"style": {}} | row for row in json.loads((folder / _POINTS).read_bytes()))
        ]
    except (OSError, ValueError, TypeError, KeyError) as error:
        raise UsageError(
            f"{folder / _POINTS} is damaged, or belongs to another pack: {error}. Get a new copy of the pack."
        ) from None
    for sentence in dict.fromkeys(sentence for reference, *_ in rows for sentence in reference.left_out):
        log.warning("%s", sentence)
    for reference, config, target_rate, place in rows:
        own = dataclasses.replace(execution, target_rate=target_rate)
        points[Point(request=Request(references.job_of(config, folders), own, config), **place)] = reference
    chosen = study.load(str(folder / f"{folder.name}.yaml"))
    added = list(chosen.added)
    for number, each in enumerate(added):
        if isinstance(each, Data):
            added[number] = dataclasses.replace(each, source=str(data_file(folder, number)))
        elif each.source.rpartition(".")[0] != _CLOSED_FORMS:
            references.require_within(each.source, (str(Path.cwd()),))
        added[number].values(chosen.x or "", list(points))  # a mistake shows before the jobs run
    return dataclasses.replace(chosen, added=added), points


def recomputed(point: Point, reference: Reference, scratch: Path) -> StoredRun:
    """A point's new results in the form that figures read. Its table lies in ``scratch``, not in a store."""
    job, table = point.job, scratch / f"{id(point)}.parquet"
    tags = {"config_hash": reference.hash, **report_tags(job)}
    with computed(job, point.request.execution, f"Recomputing {reference.hash}") as monte_carlo:
        metrics = summarise(parquet.write(monte_carlo.batches(), table), FOR_CARRIER in tags).metrics()
    record = Record(
        "", "", reference.label, "FINISHED", datetime.now(), params={}, tags=tags, metrics=metrics
    )
    return StoredRun(record, {RESULTS: table})
