"""The Python interface."""

import os
from typing import TYPE_CHECKING

from pinchcast.errors import UsageError
from pinchcast.model.results import join
from pinchcast.simulation.direct import Solution, simulate, solve

if TYPE_CHECKING:
    import pandas

__all__ = ["Solution", "load", "run", "simulate", "solve"]


def run(*overrides: str) -> str:
    """Store one job as the command line would, such as ``run("algo=ao", "N=8")``; return its hash."""
    from pinchcast.config.compose import Composer
    from pinchcast.formats import export
    from pinchcast.report.run_plots import draw
    from pinchcast.studies import sweeps
    from pinchcast.studies.tasks import prepare
    from pinchcast.tracking.runner import Runner
    from pinchcast.tracking.store import Location, Store

    request = sweeps.plan(Composer(), overrides, False, "call sweep").jobs[0].request
    (task,) = prepare([request], [""])
    with Store(Location.at(request.execution.store)) as store, Runner(store, draw) as runner:
        stored, _ = runner.run(request)
        if task.export:
            export.write(task.export, stored.record.hash, request.config, stored.batches())
    return stored.record.hash


def load(config_hash: str, store: str | os.PathLike[str] = "mlruns") -> "pandas.DataFrame":
    """A stored run with one row for each realization; ``attrs`` holds its hash, config and metrics."""
    from pinchcast.tracking.store import Location, Store
    from pinchcast.tracking.stored import find

    location = Location.at(store)
    if not location.exists:
        raise UsageError(f"No result has the hash {config_hash}: there are no runs in {location} yet.")
    with Store(location) as opened:
        found = find(opened, config_hash)
        frame = join(list(found.batches())).to_frame()
        frame.attrs.update(hash=found.record.hash, config=found.config(), metrics=found.record.metrics)
    return frame
