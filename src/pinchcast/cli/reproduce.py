"""``reproduce HASH``: recomputes a result or a packed study, and compares it with the stored one."""

import collections
import contextlib
import dataclasses
import logging
import math
import tempfile
from pathlib import Path

from pinchcast.cli.arguments import Arguments
from pinchcast.cli.browse import location_of
from pinchcast.config import compute, schema
from pinchcast.config.job import Job
from pinchcast.errors import DamagedRun, UsageError
from pinchcast.formats import export
from pinchcast.report.text import tables
from pinchcast.simulation.montecarlo import computed
from pinchcast.simulation.summary import Samples, Summary, summarise
from pinchcast.simulation.workers import check_available
from pinchcast.studies import packed_study, pins, references
from pinchcast.studies.curves import measured
from pinchcast.studies.pins import Reference
from pinchcast.studies.verdict import Outcome, judge
from pinchcast.tracking.naming import run_name
from pinchcast.tracking.store import Location, Store
from pinchcast.tracking.store.record import RESULTS
from pinchcast.tracking.stored import StoredRun, split_address

log = logging.getLogger("pinchcast")


def run(arguments: Arguments) -> int:
    """Recompute from the config alone, store nothing, and compare."""
    if len(arguments.words) != 1:
        raise UsageError("Write: reproduce HASH, FILE.json, or a pack's studies/NAME. `runs` lists hashes.")
    word = arguments.words[0]
    is_study = packed_study.is_at(Path(word))
    if not is_study and not _is_file_name(word):
        if Path(word).parent.name == packed_study.FOLDER.name:
            raise UsageError(f"{word} is not a packed study: go to the pack's folder, and see its README.")
        split_address(word)
    location = location_of(arguments, "n_jobs", *compute.KEYS)
    composer = arguments.composer()
    execution = schema.execution_from(composer.compose(arguments.overrides))
    check_available(execution.compute)
    if is_study:
        return _study(Path(word), execution, composer.module_folders)
    reference, job, before = _look_up(word, location, composer.module_folders)
    with computed(job, execution, f"Recomputing {reference.hash}") as monte_carlo:
        batches = monte_carlo.batches()
        summary = summarise(map(export.without_infinities, batches) if _is_file_name(word) else batches)
    return int(_compare(reference, job, summary, before) == "different")


def _study(folder: Path, execution: schema.Execution, folders: tuple[str, ...]) -> int:
    """Compare every point of a packed study, and draw its figure from the new numbers."""
    from pinchcast.report import page, publish

    study, points = packed_study.read(folder, execution, folders)
    runs, outcomes, stem = {}, collections.Counter[str](), Path("redrawn", study.name)
    with tempfile.TemporaryDirectory(prefix="pinchcast-") as scratch:
        for point, reference in points.items():
            if reference.hash not in runs:
                runs[reference.hash] = again = packed_study.recomputed(point, reference, Path(scratch))
                outcomes[_compare(reference, point.job, again.summary)] += 1
        shown = measured(list(points), [runs[reference.hash] for reference in points.values()])
        figure = page.Section(study, shown, []).figure()
    counts = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())
    print(f"\nThe results of {study.name}: {counts}.")
    try:
        stem.parent.mkdir(exist_ok=True)
        publish.write(figure, stem)
    except OSError as error:
        raise UsageError(f"{stem}.* cannot be written ({error.strerror}): try a copy of the pack.") from None
    print(f"The figure, as PDF, PNG, CSV and LaTeX: {stem}.*")
    return int("different" in outcomes)


def _compare(reference: Reference, job: Job, summary: Summary, before: Samples | None = None) -> Outcome:
    """Print how a recomputed result compares with its reference."""
    verdict = judge(reference, job, summary, before)
    print(
        f"{reference.hash}  {run_name(job, reference.config.get('users'))}, "
        f"{job.sampling.realizations} layouts, against {reference.source}"
    )
    then, now = (  # an older reference has only the rate, which was its value
        metrics.get("value_mean", math.nan) if "feasible_share" in metrics else metrics["rate_mean"]
        for metrics in (reference.metrics, summary.metrics())
    )
    mean = f"Mean {job.goal.column} without error" if summary.has_errors else f"Mean {job.goal.column}"
    print(f"{mean}: {then:#.7g} then, {now:#.7g} now.".replace("nan", "infeasible"))
    tolerance = f"{verdict.tolerance:.2g} {job.goal.unit}".strip()
    if verdict.recoded:
        print("The code has changed since then.")
    if verdict.outcome == "identical":
        print("identical: every design and rate agrees to the last bit.")
        return verdict.outcome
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
    return verdict.outcome


def _look_up(
    text: str, location: Location, folders: tuple[str, ...]
) -> tuple[Reference, Job, Samples | None]:
    """A result, its job, and its numbers for each layout if they were kept."""
    if _is_file_name(text):
        config_hash, config, job, results = references.exported(Path(text).expanduser(), folders)
        then = summarise([dataclasses.replace(results, objective=job.goal)])
        metrics = pins.repeatable(then.metrics())
        return Reference(config_hash, text, config, metrics, then.digest, "", {}), job, then.samples
    with Store(location) if location.exists else contextlib.nullcontext() as store:
        reference, found = references.look_up(text, location, store, folders)
        if store and found:
            job, samples = found.job(folders), None
            with contextlib.suppress(DamagedRun):  # without its table, a run is judged by its metrics
                samples = StoredRun.open(store, found.record, [RESULTS]).summary.samples
            return reference, job, samples
    for sentence in reference.left_out:
        log.warning("%s", sentence)
    return reference, references.job_of(reference.config, folders), None


def _is_file_name(text: str) -> bool:
    return Path(text).suffix.lower() in export.ENDINGS
