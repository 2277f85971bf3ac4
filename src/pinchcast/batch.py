"""Runs a command's jobs one after another, whichever of them fail."""

import contextlib
import logging
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pinchcast.errors import ClusterError, PinchcastError, StoreError
from pinchcast.formats import export
from pinchcast.report.text import tables
from pinchcast.report.ui import descriptions
from pinchcast.studies.tasks import Task
from pinchcast.tracking.runner import Runner
from pinchcast.tracking.store import Location, Store
from pinchcast.tracking.stored import StoredRun

log = logging.getLogger("pinchcast")


@dataclass(frozen=True)
class Failure:
    """A job that raised an error."""

    label: str
    error: Exception

    def __str__(self) -> str:
        return f"{self.label} failed: {_cause(self.error)}"


class Batch(contextlib.ExitStack):
    """The open store, and the failures so far."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        super().__init__()
        with contextlib.ExitStack() as opened:  # it closes the store if that refuses new runs
            self.store = opened.enter_context(Store(Location.at(tasks[0].request.execution.store)))
            self._runner = opened.enter_context(Runner(self.store, _draw))
            self._runner.expect(task.request for task in tasks)
            self.enter_context(opened.pop_all())
        self._total, self._done = len(tasks), 0
        self.failures: list[Failure] = []

    def run(self, task: Task) -> StoredRun | None:
        """The task's result, or None if it failed. A failure of the store or the cluster ends the command."""
        self._done += 1
        title = f"[{self._done}/{self._total}] {task.label}"
        run = None
        try:
            run, reused = self._runner.run(task.request, title)
            descriptions.of_run(self.store, run.record)
            metrics = run.record.metrics
            how = "already stored (force=true recomputes)" if reused else f"{metrics['time_s']:.1f} s"
            log.info("%s: %s, %s", title, tables.headline(run.record), how)
            if count := run.record.fallbacks:
                log.warning(
                    "%s: an inner solver failed %d times, and those steps were skipped. The designs are "
                    "feasible, but they may be worse than usual. To check, compare with another algo.",
                    task.label,
                    count,
                )
            if task.export:
                export.write(task.export, run.record.hash, task.request.config, run.batches())
                log.info("Exported %s", task.export)
        except (StoreError, ClusterError):
            raise
        except Exception as error:
            self.failures.append(Failure(task.label, error))
            log.info("%s: failed", title)
        return run

    def exit_code(self) -> int:
        """Name every failure; 1 if there was any."""
        for failure in self.failures:
            log.error("%s", failure)
        return 1 if self.failures else 0


def _draw(*arguments: Any) -> None:
    from pinchcast.report.run_plots import draw  # slow to import, and a stored run needs no new plots

    draw.draw(*arguments)


def _cause(error: Exception) -> str:
    """The message, and for an unexpected error the line that raised it, which may be in a worker."""
    if isinstance(error, PinchcastError):
        return str(error)
    remote = error.__cause__ if "RemoteTraceback" in type(error.__cause__).__name__ else None
    text = str(remote) if remote else "".join(traceback.format_tb(error.__traceback__))
    places = [line.strip() for line in text.splitlines() if line.lstrip().startswith('File "')]
    own = [place for place in places if "site-packages" not in place] or places
    return f"{type(error).__name__}: {error}" + (f" ({own[-1]})" if own else "")
