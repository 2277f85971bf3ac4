"""The command ``reproduce HASH``: recomputes a result and compares it with the stored one."""

import contextlib
import logging
import math

from pinchcast.cli.arguments import Arguments
from pinchcast.cli.browse import location_of
from pinchcast.config import schema
from pinchcast.config.job import Job
from pinchcast.errors import DamagedRun, UsageError
from pinchcast.report.text import tables
from pinchcast.simulation.montecarlo import computed
from pinchcast.simulation.summary import Samples, summarise
from pinchcast.simulation.workers import check_available
from pinchcast.studies import pins
from pinchcast.studies.pins import Reference
from pinchcast.studies.verdict import judge
from pinchcast.tracking.naming import run_name
from pinchcast.tracking.store import Location, Record, Store
from pinchcast.tracking.store.record import CONFIG, RESULTS, USERS
from pinchcast.tracking.stored import StoredRun, find, split_address, unique_hash

log = logging.getLogger("pinchcast")


def run(arguments: Arguments) -> int:
    """Recompute from the config alone, store nothing, and compare."""
    if len(arguments.words) != 1:
        raise UsageError("Write: reproduce HASH. `runs` and the paper's report list the hashes.")
    split_address(arguments.words[0])
    location = location_of(arguments, "n_jobs", "compute", "compute.address")
    composer = arguments.composer()
    execution = schema.execution_from(composer.compose(arguments.overrides))
    check_available(execution.compute)
    reference, job, before = _look_up(arguments.words[0], location, composer.module_folders)
    with computed(job, execution, f"Recomputing {reference.hash}") as monte_carlo:
        summary = summarise(monte_carlo.batches())
    verdict = judge(reference, job, summary, before)

    print(
        f"{reference.hash}  {run_name(job, reference.config.get('users'))}, "
        f"{job.sampling.realizations} layouts, against {reference.source}"
    )
    then, now = (  # an older reference has only the rate, which was its value
        metrics.get("value_mean", math.nan) if "feasible_share" in metrics else metrics["rate_mean"]
        for metrics in (reference.metrics, summary.metrics())
    )
    print(f"Mean {job.goal.column}: {then:#.7g} then, {now:#.7g} now.".replace("nan", "infeasible"))
    tolerance = f"{verdict.tolerance:.2g} {job.goal.unit}".strip()
    if verdict.recoded:
        print("The code has changed since then.")
    if verdict.outcome == "identical":
        print("identical: every design and rate agrees to the last bit.")
        return 0
    if verdict.outcome == "within tolerance":
        print(f"within tolerance: the means agree to {tolerance}.")
    else:
        print(f"different: beyond the tolerance of {tolerance}.")
    rows = [[f"  {key}", f"{a:.9g}", f"{b:.9g}", f"{b - a:+.2e}"] for key, (a, b) in verdict.moved.items()]
    if rows:
        print(tables.aligned([["  metric", "then", "now", "change"], *rows]))
    unexplained = (
        "nothing in the code, the libraries or the processor; "
        "does a plug-in read a file, or draw from another generator than its own rng?"
    )
    print("What changed: " + ("; ".join(verdict.changes) or unexplained))
    return 1 if verdict.outcome == "different" else 0


def _look_up(
    text: str, location: Location, folders: tuple[str, ...]
) -> tuple[Reference, Job, Samples | None]:
    """The user's own stored result of that hash, with its numbers for each layout, or else the pinned one."""
    prefix, run_id = split_address(text)
    pinned = {reference.hash: reference for reference in pins.read()}
    with Store(location) if location.exists else contextlib.nullcontext() as store:
        stored = (
            [record.hash for record in store.records(prefix) if record.status == "FINISHED"] if store else []
        )
        wanted = unique_hash(
            prefix, [*(() if run_id else pinned), *stored], f"{location} or the pinned studies"
        )
        if store and wanted in stored:
            try:
                found = find(
                    store, f"{wanted}@{run_id}" if run_id else wanted, [CONFIG, USERS], lambda: folders
                )
                source = f"the run of {found.record.started:%Y-%m-%d %H:%M}"
                reference = Reference.of(found.record, found.config(), source)
                return reference, found.job(folders), _samples(store, found.record)
            except DamagedRun as error:
                if run_id or wanted not in pinned:
                    raise
                log.warning("%s Comparing with the pinned result.", error)
    return pinned[wanted], schema.build(pinned[wanted].config).job, None


def _samples(store: Store, record: Record) -> Samples | None:
    """A run whose table is damaged can still be judged by its metrics."""
    try:
        return StoredRun.open(store, record, [RESULTS]).summary.samples
    except DamagedRun:
        return None
