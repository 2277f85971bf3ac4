"""The commands ``runs``, ``show`` and ``compare``, which read stored results."""

import collections
import dataclasses

import numpy as np

from pinchcast.cli.arguments import Arguments
from pinchcast.config.job import Job
from pinchcast.config.schema import Execution
from pinchcast.errors import UsageError
from pinchcast.model.objective import RATE_UNIT
from pinchcast.numerals import interval
from pinchcast.report.text import plan, tables
from pinchcast.settings import describe
from pinchcast.simulation.summary import estimate
from pinchcast.studies.curves import completed
from pinchcast.tracking import unfinished
from pinchcast.tracking.naming import shortened
from pinchcast.tracking.store import Location, Store
from pinchcast.tracking.store.record import CONFIG, RESULTS, USERS
from pinchcast.tracking.stored import StoredRun, find, split_address

_LONGEST_VALUE = 120  # characters
_TIE = 1e-9  # values that differ by less than this share of their size are equal


def location_of(arguments: Arguments, *other_keys: str) -> Location:
    """The store that ``store=``, or else the config, names."""
    typed = arguments.allow_only("store", *other_keys).get("store")
    if typed and not set(typed) & set("'\"$"):  # nothing for Hydra to do, and it is slow to import
        return Location.at(typed)
    config = arguments.composer().compose([f"store={typed}"] if typed else [])
    return Location.at(str(config.get("store") or "mlruns"))


def runs(arguments: Arguments) -> int:
    """List the runs, oldest first."""
    location = location_of(arguments)
    rows = [["hash", "started", "status", "experiment", "name", "value"]]
    if location.exists:
        with Store(location) as store:
            experiments = store.experiments()
            records = store.records()
            results = collections.Counter(key for key, _ in {(r.hash, r.digest) for r in records if r.usable})
            for record in reversed(records):
                address = record.address if record.usable and results[record.hash] > 1 else record.hash
                status = "DAMAGED" if "damaged" in record.tags else record.status
                value = tables.headline(record) if record.usable else "-"
                started, experiment = f"{record.started:%Y-%m-%d %H:%M}", experiments[record.experiment_id]
                rows.append([address, started, status, experiment.name, record.name, value])
    print(tables.aligned(rows, 5) if rows[1:] else f"There are no runs in {location} yet.")
    return 0


def show(arguments: Arguments) -> int:
    """One run's results, config and provenance; or the means that an unfinished job has so far."""
    with _opened(arguments, "show HASH", len(arguments.words) == 1) as store:
        if record := unfinished.find(store, arguments.words[0]):
            run = unfinished.so_far(store, record)
            state = "is still running" if record.status == "RUNNING" else f"has stopped ({record.status})"
            print(
                f"PARTIAL: the first {run.record.layouts:,} of {record.layouts:,} layouts. The job {state}.\n"
            )
            print(tables.details(completed(run, _target_rate(arguments))))
            return 0
        run = find(store, arguments.words[0], folders=lambda: arguments.composer().module_folders)
        record = run.record
        print_run(store, run, _target_rate(arguments))
        config = [f"  {line}" for line in run.files[CONFIG].read_text("utf-8").splitlines()]
        print("\nConfig", *config, sep="\n")
        print(f"\nComputed {record.started:%Y-%m-%d %H:%M} by pinchcast {record.tags['code_version']}")
        print("  " + ", ".join(f"{name} {value}" for name, value in sorted(record.environment.items())))
        where = "" if store.location.is_server else f", in {run.files[CONFIG].parent}"
        print(f"MLflow run {record.run_id}{where}")
    return 0


def compare(arguments: Arguments) -> int:
    """Runs side by side, and each one's difference from the first."""
    with _opened(arguments, "compare HASH HASH ...", bool(arguments.words)) as store:
        target_rate = _target_rate(arguments)
        files = [RESULTS] if target_rate is None else [CONFIG, RESULTS, USERS]
        found = [
            find(store, word, files, lambda: arguments.composer().module_folders) for word in arguments.words
        ]
        records = [completed(run, target_rate) for run in found]
        whole = [dataclasses.replace(record, params=store.whole_params(record)) for record in records]
        labels = [
            {key: shortened(value, _LONGEST_VALUE) for key, value in label.items()}
            for label in tables.differences(whole)
        ]
        print(tables.comparison(labels, records))
        names = [describe({key: value for key, value in label.items() if value != "-"}) for label in labels]
        if found[1:]:
            value = records[0].objective.column.capitalize() + tables.star([r.metrics for r in records])
            print(f"\n{value} minus that of {names[0]}:")
            others = zip(found[1:], names[1:], strict=True)
            rows = [[f"  {name}", _difference(run, found[0])] for run, name in others]
            print(tables.aligned(rows, 2))
        from pinchcast.report import comparison  # seaborn is slow to import, so the tables come first

        print(f"\nPicture: {comparison.save(store, found, names)}")
    return 0


def print_run(store: Store, run: StoredRun, target_rate: float | None = None, job: Job | None = None) -> None:
    """A run's numbers, and for a single layout its plan."""
    print(tables.details(completed(run, target_rate, job=job)))
    if run.record.layouts > 1:
        return
    print("\n" + plan.of(run))
    for title, name in (("SNR across the band", "band.png"), ("Floor map", "coverage.png")):
        if name in run.record.checksums:  # NOMA and the uplink have neither
            where = "an artifact of the run" if store.location.is_server else store.artifact(run.record, name)
            print(f"{title}: {where}")


def _difference(run: StoredRun, first: StoredRun) -> str:
    objective = first.record.objective
    if run.record.objective != objective:
        return f"none: objective={run.record.objective.name} measures something else than {objective.name}"
    values, reference = (each.summary.samples["misplaced_mean"] for each in (run, first))
    if run.record.tags["pinchcast.layouts"] != first.record.tags["pinchcast.layouts"]:
        a, b = estimate(values), estimate(reference)
        if np.isnan(a.mean - b.mean):
            return "none: one of the runs has no feasible layout"
        scope = ", and only the feasible ones" if np.isnan(np.r_[values, reference]).any() else ""
        return f"{interval(a.mean - b.mean, np.hypot(a.half, b.half), '+')}, unpaired: other layouts{scope}"
    solved = ~np.isnan(values - reference)
    both = (values - reference)[solved]
    if len(both) == 0:
        return "none: no layout is feasible in both runs"
    difference, rounding = estimate(both), _TIE * np.abs(reference[solved])
    better = (objective.sign * both > rounding).mean()
    side = "lower" if objective.lower_is_better else "higher"
    scope = "layouts" if len(both) == len(values) else f"the {len(both)} layouts that both solve"
    if (np.abs(both) <= rounding).all():
        return f"none: equal on all {scope.removeprefix('the ')}"
    return f"{interval(difference.mean, difference.half, '+')}, paired; {side} on {better:.0%} of {scope}"


def _target_rate(arguments: Arguments) -> float | None:
    typed = arguments.allow_only("store", "target_rate").get("target_rate", "null")
    try:
        return None if typed == "null" else Execution(target_rate=float(typed)).target_rate
    except ValueError:
        raise UsageError(f"target_rate={typed} is not valid: give one rate in {RATE_UNIT}.") from None


def _opened(arguments: Arguments, usage: str, well_formed: bool) -> Store:
    if not well_formed:
        raise UsageError(f"Write: {usage}. `runs` lists the hashes.")
    for word in arguments.words:
        split_address(word)
    location = location_of(arguments, "target_rate")
    if not location.exists:
        raise UsageError(f"No result has the hash {arguments.words[0]}: there are no runs in {location} yet.")
    return Store(location)
