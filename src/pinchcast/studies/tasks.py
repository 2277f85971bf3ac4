"""The checks that every job of a command passes before the store is opened."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pinchcast.config import identity
from pinchcast.config.schema import Request
from pinchcast.errors import UsageError
from pinchcast.formats import export
from pinchcast.simulation import capacity

log = logging.getLogger("pinchcast")


@dataclass(frozen=True)
class Task:
    """A request, its name on screen, and the file that it exports to."""

    request: Request
    label: str
    export: Path | None


def prepare(requests: Sequence[Request], labels: Sequence[str]) -> list[Task]:
    """Refuse what could not finish. Among several jobs, each export gets its label and hash in its name."""
    if len({request.execution.store for request in requests}) > 1:
        raise UsageError("store= has several values: all jobs of a command share one store.")
    tasks = []
    for request, label in zip(requests, labels, strict=True):
        capacity.affordable_workers(request.job, 1)
        system = request.job.system
        if system.M == system.N == 1 and request.job.algorithm.target == "pinchcast.solvers.mm.solve":
            log.warning("With one antenna, algo=mm stays near its random start. algo=candidate is exact.")
        path = Path(request.execution.export).expanduser() if request.execution.export else None
        if path is not None:
            export.check(path, request.config["users"])
            if len(requests) > 1:
                slug = re.sub(r"[^\w.=-]+", "_", label)[:80]
                path = path.with_name(
                    f"{path.stem}_{slug}_{identity.config_hash(request.job)[:8]}{path.suffix}"
                )
        tasks.append(Task(request, label, path))
    return tasks
