"""The commands ``runs``, ``show`` and ``compare``, which read stored results."""

import collections
import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

from pinchcast.cli.arguments import Arguments
from pinchcast.config.job import Job
from pinchcast.config.schema import Execution
from pinchcast.errors import UsageError
from pinchcast.numerals import interval
from pinchcast.report.text import plan, tables
from pinchcast.settings import describe
from pinchcast.simulation.outage import achieved
from pinchcast.simulation.summary import estimate
from pinchcast.studies.curves import completed
from pinchcast.tracking.naming import shortened
from pinchcast.tracking.store import Location, Store
from pinchcast.tracking.store.record import CONFIG, RESULTS, USERS
from pinchcast.tracking.stored import StoredRun, find, split_address

if TYPE_CHECKING:
    from pinchcast.config.composition.compose import Composer

_LONGEST_VALUE = 120  # characters


def location_of(arguments: Arguments, *other_keys: str) -> Location:
    """The store that ``store=``, or else the config, names."""
    typed = arguments.allow_only("store", *other_keys).get("store")
    if typed and not set(typed) & set("'\"$"):  # nothing for Hydra to do, and it is slow to import
        return Location.at(typed)
    config = _composer(arguments).compose([f"store={typed}"] if typed else [])
    return Location.at(str(config.get("store") or "mlruns"))


def runs(arguments: Arguments) -> int:
    """List the runs, oldest first."""
    location = location_of(arguments)
    rows = [["hash", "started", "status", "experiment", "name", "rate"]]
    if location.exists:
        with Store(location) as store:
            names = store.experiment_names()
            records = store.records()
            results = collections.Counter(key for key, _ in {(r.hash, r.digest) for r in records if r.usable})
            for record in reversed(records):
                address = record.address if record.usable and results[record.hash] > 1 else record.hash
                status = "DAMAGED" if "damaged" in record.tags else record.status
                rate = tables.headline(record.metrics, unit=False) if record.usable else "-"
                started, experiment = f"{record.started:%Y-%m-%d %H:%M}", names[record.experiment_id]
                rows.append([address, started, status, experiment, record.name, rate])
    print(tables.aligned(rows, 5) if rows[1:] else f"There are no runs in {location} yet.")
    return 0


def show(arguments: Arguments) -> int:
    """One run's results, config and provenance."""
    with _opened(arguments, "show HASH", len(arguments.words) == 1) as store:
        run = find(store, arguments.words[0], folders=lambda: _composer(arguments).module_folders)
        record = run.record
        print_run(store, run, _target_rate(arguments))
        print(
            "\nConfig\n"
            + "\n".join(f"  {line}" for line in run.files[CONFIG].read_text("utf-8").splitlines())
        )
        print(f"\nComputed {record.started:%Y-%m-%d %H:%M} by pinchcast {record.tags['code_version']}")
        print("  " + ", ".join(f"{name} {value}" for name, value in sorted(record.environment.items())))
        print(
            f"MLflow run {record.run_id}"
            + ("" if store.location.is_server else f", in {run.files[CONFIG].parent}")
        )
    return 0


def compare(arguments: Arguments) -> int:
    """Runs side by side, and each one's difference from the first."""
    with _opened(arguments, "compare HASH HASH ...", bool(arguments.words)) as store:
        target_rate = _target_rate(arguments)
        names = [RESULTS] if target_rate is None else [CONFIG, RESULTS, USERS]
        found = [
            find(store, word, names, lambda: _composer(arguments).module_folders) for word in arguments.words
        ]
        records = [completed(run, target_rate) for run in found]
        whole = [dataclasses.replace(record, params=store.whole_params(record)) for record in records]
        labels = [
            {key: shortened(value, _LONGEST_VALUE) for key, value in label.items()}
            for label in tables.differences(whole)
        ]
        print(tables.comparison(labels, records))
        if found[1:]:
            print(f"\nRate{tables.star([r.metrics for r in records])} minus that of {describe(labels[0])}:")
            print(_paired(found, labels))
    return 0


def print_run(store: Store, run: StoredRun, target_rate: float | None = None, job: Job | None = None) -> None:
    """A run's numbers, and for a single layout its plan."""
    print(tables.details(completed(run, target_rate, job=job)))
    if run.record.params["realizations"] == "1":
        print("\n" + plan.of(run))
        where = (
            "an artifact of the run"
            if store.location.is_server
            else store.artifact(run.record, "coverage.png")
        )
        print(f"Floor map: {where}")


def _paired(found: Sequence[StoredRun], labels: Sequence[dict[str, str]]) -> str:
    first, rows = achieved(found[0].summary), []
    for run, label in zip(found[1:], labels[1:], strict=True):
        rates = achieved(run.summary)
        if run.record.tags["pinchcast.layouts"] == found[0].record.tags["pinchcast.layouts"]:
            difference = estimate(rates - first)
            text = f"{interval(difference.mean, difference.half, '+')}, paired"
            text += f"; higher on {(rates > first + 1e-9).mean():.0%} of layouts"
        else:
            a, b = estimate(rates), estimate(first)
            text = (
                interval(a.mean - b.mean, (a.half**2 + b.half**2) ** 0.5, "+") + ", unpaired: other layouts"
            )
        rows.append([f"  {describe(label)}", text])
    return tables.aligned(rows, 2)


def _target_rate(arguments: Arguments) -> float | None:
    typed = arguments.allow_only("store", "target_rate").get("target_rate", "null")
    try:
        return None if typed == "null" else Execution(target_rate=float(typed)).target_rate
    except ValueError:
        raise UsageError(f"target_rate={typed} is not valid: give one rate in bit/s/Hz.") from None


def _composer(arguments: Arguments) -> "Composer":
    from pinchcast.config.composition.compose import Composer

    return Composer(arguments.config_dirs, arguments.config_name)


def _opened(arguments: Arguments, usage: str, well_formed: bool) -> Store:
    if not well_formed:
        raise UsageError(f"Write: {usage}. `runs` lists the hashes.")
    for word in arguments.words:
        split_address(word)
    location = location_of(arguments, "target_rate")
    if not location.exists:
        raise UsageError(f"No result has the hash {arguments.words[0]}: there are no runs in {location} yet.")
    return Store(location)
