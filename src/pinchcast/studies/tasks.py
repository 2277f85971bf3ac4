"""The checks that every job of a command passes before the store is opened."""

import collections
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pinchcast.config import identity
from pinchcast.config.schema import Request
from pinchcast.errors import UsageError
from pinchcast.formats import export
from pinchcast.simulation import capacity, workers


@dataclass(frozen=True)
class Task:
    """A request, its name on screen, and the file that it exports to."""

    request: Request
    label: str
    export: Path | None


def prepare(requests: Sequence[Request], labels: Sequence[str]) -> list[Task]:
    """Refuse what could not finish. Jobs that share an export each add their label and hash to its name."""
    if len({request.execution.store for request in requests}) > 1:
        raise UsageError("store= has several values, but all jobs of a command share one store: give one.")
    exports = [request.execution.export for request in requests]
    paths = [Path(name).expanduser() if name else None for name in exports]
    sharing = collections.Counter(str(path.resolve()).casefold() for path in paths if path)
    read = {request.config["users"] for request in requests}
    tasks = []
    for request, label, path in zip(requests, labels, paths, strict=True):
        workers.check_available(request.execution.compute)
        capacity.affordable_workers(request.job, 1, compute=request.execution.compute)
        if path is not None:
            export.check_size(path, capacity.largest_column_bytes(request.job))
            for users in read:
                export.check(path, users)
            if sharing[str(path.resolve()).casefold()] > 1:
                slug = re.sub(r"[^\w.=-]+", "_", label)[:80]
                short_hash = identity.config_hash(request.job)[:8]
                path = path.with_name(f"{path.stem}_{slug}_{short_hash}{path.suffix}")
        tasks.append(Task(request=request, label=label, export=path))
    return tasks
