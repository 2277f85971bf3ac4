"""The Python interface, and the calls that the command line shares with it."""

import contextlib
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from pinchcast.errors import PinchcastError, UsageError
from pinchcast.model.results import join
from pinchcast.report.text import messages
from pinchcast.simulation.direct import Solution, simulate, solve

if TYPE_CHECKING:  # each call imports what it needs
    import pandas

    from pinchcast.batch import Batch
    from pinchcast.studies.sweeps import Sweep
    from pinchcast.tracking.stored import StoredRun

__all__ = ["Solution", "load", "run", "simulate", "solve", "sweep"]
Folder = str | os.PathLike[str]
Folders = Folder | Sequence[Folder]
log = logging.getLogger("pinchcast")


def sweep(
    *overrides: str, progress: bool = True, config_dir: Folders = (), config_name: str = "config", **keys: Any
) -> "pandas.DataFrame":
    """Run every combination of the given values and store each job, as the command line's ``-m`` does.

    A job that is already stored is not computed again.

    Args:
        *overrides: Config keys as on the command line, such as "algo=ao,mm" or "store=my_runs".
        progress: False hides the progress messages.
        config_dir: One or more folders with your own config files, laid out like ``conf/``.
        config_name: The name of the main config file.
        **keys: Config keys as keywords. A list is swept, except that a list of baselines runs together in
            each job. Each kind of plug-in also takes a function.

    Returns:
        A DataFrame with one row for each job. Its columns are the swept keys, ``hash``, the metrics (such
        as ``value_mean`` and ``feasible_share``), and the other keys that were given.

    Raises:
        UsageError: The input is not valid. Nothing has run.
        PinchcastError: A job failed. The other jobs have run and are stored.

    Example:
        >>> import pinchcast
        >>> frame = pinchcast.sweep("scenario=single", algo="ao", N=[2, 4], realizations=3, progress=False)
        >>> frame["N"].tolist()
        [2, 4]
        >>> figure = pinchcast.plot(frame, x="N")
    """
    import pandas

    with messages.shown(logging.INFO if progress else logging.WARNING):
        planned = _plan(overrides, keys, config_dir, config_name, multirun=True)
        with performed(planned) as (batch, runs):
            if failures := batch.failures:
                raise PinchcastError("\n".join(map(str, failures))) from failures[0].error
            rows = [job.row(planned.swept, run) for job, run in zip(planned.jobs, runs, strict=True) if run]
    return pandas.DataFrame(rows)


def run(
    *overrides: str, progress: bool = True, config_dir: Folders = (), config_name: str = "config", **keys: Any
) -> str:
    """Run one job and store it, unless it is stored already.

    Args:
        *overrides: Config keys as on the command line, such as "algo=ao".
        progress: False hides the progress messages.
        config_dir: One or more folders with your own config files, laid out like ``conf/``.
        config_name: The name of the main config file.
        **keys: Config keys as keywords. Each kind of plug-in also takes a function.

    Returns:
        The job's config hash, which ``load`` takes.

    Example:
        >>> import pinchcast
        >>> config_hash = pinchcast.run("scenario=single", algo="ao", N=2, realizations=3)
        >>> layouts = pinchcast.load(config_hash)
        >>> len(layouts), layouts.attrs["config"]["N"]
        (3, 2)
    """
    with messages.shown(logging.INFO if progress else logging.WARNING):
        planned = _plan(overrides, keys, config_dir, config_name, multirun=False)
        with performed(planned) as (batch, (stored,)):
            if batch.failures or stored is None:
                raise batch.failures[0].error
            return stored.record.hash


def load(config_hash: str, store: Folder = "mlruns") -> "pandas.DataFrame":
    """Read a stored run. ``run`` has an example.

    Args:
        config_hash: The run's hash, or any prefix that only this hash has.
        store: The folder of the store.

    Returns:
        A DataFrame with one row for each layout, and the columns of ``Results.to_frame``. Its ``attrs``
        hold ``hash``, ``config`` and ``metrics``.
    """
    from pinchcast.tracking.store import Location, Store
    from pinchcast.tracking.stored import find

    location = Location.at(store)
    if not location.exists:
        raise UsageError(f"No result has the hash {config_hash}: there are no runs in {location} yet.")
    with Store(location) as source:
        found = find(source, config_hash)
        frame = join(list(found.batches())).to_frame()
        frame.attrs.update(hash=found.record.hash, config=found.config(), metrics=found.record.metrics)
    return frame


@contextlib.contextmanager
def performed(planned: "Sweep") -> Iterator[tuple["Batch", list["StoredRun | None"]]]:
    """Run the jobs and store their plot. Yields each job's run, or None if it failed, with the store open."""
    tasks = planned.tasks
    from pinchcast.batch import Batch  # after the checks, so that a mistake is reported at once

    with Batch(tasks) as batch:
        runs = [batch.run(task) for task in tasks]
        if len(runs) > 1 and any(runs):
            from pinchcast.report import publish
            from pinchcast.report.ui.descriptions import Plot, of_plots

            x, points = planned.points()
            paths = [publish.sweep(batch.store, x, points, runs)]
            log.info("Plot over %s: %s", x, paths[0])
            if planned.grid:
                paths.append(publish.heat_maps(batch.store, planned, runs))
                log.info("Heat maps over %s and %s: %s", *planned.grid, paths[1])
            records = [run.record for run in runs if run]
            of_plots(batch.store, [Plot(records, f"{path.parent.name}/{path.name}") for path in paths])
        yield batch, runs


def _plan(
    overrides: Sequence[str], keys: Mapping[str, Any], config_dir: Folders, config_name: str, multirun: bool
) -> "Sweep":
    from pinchcast.config.composition.compose import Composer
    from pinchcast.studies import keywords, sweeps

    if kinds := [type(each).__name__ for each in overrides if not isinstance(each, str)]:
        raise UsageError(
            f'run and sweep take keys such as "N=4" or N=4, but got a {kinds[0]}. simulate takes a System.'
        )
    overrides, functions = keywords.as_overrides(overrides, keys)
    folders = [config_dir] if isinstance(config_dir, str | os.PathLike) else config_dir
    composer = Composer([os.fspath(folder) for folder in folders], config_name, functions)
    planned = sweeps.plan(composer, overrides, multirun, "call sweep")
    if len(planned.jobs) > 1 and not multirun:
        raise UsageError(f"The config describes {len(planned.jobs)} jobs: call sweep.")
    return planned
