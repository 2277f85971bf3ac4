"""One job, or with ``-m`` a sweep."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING

import yaml

from pinchcast.cli.arguments import Arguments
from pinchcast.config import identity
from pinchcast.config.compose import Composer
from pinchcast.settings import describe
from pinchcast.studies import sweeps
from pinchcast.studies.tasks import prepare

if TYPE_CHECKING:
    from pinchcast.tracking.store import Store
    from pinchcast.tracking.stored import StoredRun

log = logging.getLogger("pinchcast")


def run(arguments: Arguments) -> int:
    """Compose and check every job, run them, and print the results."""
    composer = Composer(arguments.config_dirs, arguments.config_name)
    sweep = sweeps.plan(composer, arguments.overrides, arguments.multirun, "add -m to sweep over them")
    requests, labels = [job.request for job in sweep.jobs], sweep.labels
    if arguments.cfg:
        for request in requests:
            print(f"# hash {identity.config_hash(request.job)}")
            print(yaml.safe_dump(request.config, sort_keys=False, allow_unicode=True), end="")
        return 0
    tasks = prepare(requests, [describe(label) for label in labels])

    # Everything heavy is imported from here on, so that a mistake is reported at once.
    from pinchcast.cli.batch import Batch
    from pinchcast.cli.browse import print_run
    from pinchcast.report import tables

    with Batch(tasks) as batch:
        runs = [batch.run(task) for task in tasks]
        if len(tasks) > 1:
            print(tables.comparison(labels, [run.record if run else None for run in runs]))
            _plot(batch.store, sweep, runs)
        elif runs[0]:
            print_run(batch.store, runs[0])
        return batch.exit_code()


def _plot(store: "Store", sweep: sweeps.Sweep, runs: Sequence["StoredRun | None"]) -> None:
    """Plot over the swept key with the most numbers, keep the figure, and attach it to each run."""
    from pinchcast.report import figures, panels
    from pinchcast.studies.curves import Measured

    x, places = sweep.axis() or ("", [])
    others = [key for key in sweep.swept if key != x]
    points = [
        Measured(place, job.texts(others), job.request.job, run, run.summary())
        for job, place, run in zip(sweep.jobs, places, runs, strict=False)
        if run
    ]
    if not points:
        return
    folder = (
        store.location.folder
        / "reports"
        / f"sweep-{identity.digest([p.run.record.hash for p in points])[:8]}"
    )
    with store.location.guarded():
        folder.mkdir(parents=True, exist_ok=True)
        kind = "misplaced" if x == "position_error_mm" else "bound"
        figures.save(panels.build(kind, x, points), folder / "sweep")
    for point in points:
        store.attach(point.run.record, folder / "sweep.png", folder.name)
    log.info("Plot over %s: %s", x, folder / "sweep.png")
