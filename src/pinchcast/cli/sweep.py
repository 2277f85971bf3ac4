"""One job, or with ``-m`` a sweep."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING

import yaml

from pinchcast.cli.arguments import Arguments
from pinchcast.config import identity
from pinchcast.config.compose import Composer, expand, key_of
from pinchcast.errors import UsageError
from pinchcast.settings import describe
from pinchcast.studies.study import value_of
from pinchcast.studies.tasks import Task, prepare

if TYPE_CHECKING:
    from pinchcast.tracking.store import Store
    from pinchcast.tracking.stored import StoredRun

log = logging.getLogger("pinchcast")


def run(arguments: Arguments) -> int:
    """Compose and check every job, run them, and print the results."""
    jobs = expand(arguments.overrides)
    typed = [{key_of(override): override.partition("=")[2] for override in job} for job in jobs]
    swept = [key for key in typed[0] if len({values[key] for values in typed}) > 1]
    if len(jobs) > 1 and not arguments.multirun:
        listed = next(override for override in arguments.overrides if len(expand([override])) > 1)
        raise UsageError(
            f"{listed} gives several values: add -m to sweep over them, or put a list in [brackets]."
        )
    composer = Composer(arguments.config_dirs, arguments.config_name)
    requests = [composer.request(job) for job in jobs]
    if arguments.cfg:
        for request in requests:
            print(f"# hash {identity.config_hash(request.job)}")
            print(yaml.safe_dump(request.config, sort_keys=False, allow_unicode=True), end="")
        return 0
    labels = [
        {"algo": request.job.algorithm.name} | {key: values[key] for key in swept}
        for request, values in zip(requests, typed, strict=True)
    ]
    tasks = prepare(requests, [describe(label) for label in labels])

    # Everything heavy is imported from here on, so that a mistake is reported at once.
    from pinchcast.cli.batch import Batch
    from pinchcast.cli.browse import print_run
    from pinchcast.report import tables

    with Batch(tasks) as batch:
        runs = [batch.run(task) for task in tasks]
        if len(tasks) > 1:
            print(tables.comparison(labels, [run.record if run else None for run in runs]))
            _plot(batch.store, swept, tasks, labels, runs)
        elif runs[0]:
            print_run(batch.store, runs[0])
        return batch.exit_code()


def _plot(
    store: "Store",
    swept: list[str],
    tasks: Sequence[Task],
    labels: Sequence[dict[str, str]],
    runs: Sequence["StoredRun | None"],
) -> None:
    """Plot over the swept key with the most numbers, keep the figure, and attach it to each run."""
    from pinchcast.report import figures, panels
    from pinchcast.studies.curves import Measured

    def numbers(key: str) -> int:
        values = {value_of(task.request, key) for task in tasks}
        return len(values) if all(isinstance(value, float) for value in values) else 0

    x = max(reversed(swept), key=numbers, default=None)
    points = []
    for task, label, run in zip(tasks, labels, runs, strict=True):
        if run and x:
            place = value_of(task.request, x) if numbers(x) else label[x]
            curve = {key: label[key] for key in swept if key != x}
            points.append(Measured(place, curve, task.request.job, run, run.summary()))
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
