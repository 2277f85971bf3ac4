"""``ui``: MLflow's web interface on loopback."""

import contextlib
import functools
import json
import logging
import socket
from collections.abc import Sequence

from pinchcast.cli.arguments import Arguments
from pinchcast.cli.browse import location_of
from pinchcast.errors import StoreError, UsageError
from pinchcast.report.text import tables
from pinchcast.tracking import server
from pinchcast.tracking.store import Record, Store

_HOST = "127.0.0.1"
_FIRST_PORT = 5000
_VIEW = "pinchcast"
_MOST_KEYS = 5  # more would push the rates off a screen
log = logging.getLogger("pinchcast")


def run(arguments: Arguments) -> int:
    """Serve the store until interrupted, and print the link to the newest experiment's runs table."""
    location = location_of(arguments, "port")
    wanted = arguments.allow_only("store", "port").get("port", arguments.port)
    port = None if location.is_server else _free_port(wanted)
    nothing = UsageError(f"There are no runs in {location}: run a job first, or name another with store=.")
    if not location.exists:
        raise nothing
    with Store(location) as store:
        if not (records := store.records()):
            raise nothing
        page = _page(store, [each for each in records if each.experiment_id == records[0].experiment_id])
        if port is None:
            print(f"{str(location).rstrip('/')}{page}")
            return 0
        log.info(
            "Starting the MLflow UI. It has no login: anyone on this machine can use it. Ctrl-C stops it."
        )
        link = f"http://{_HOST}:{port}{page}"
        with contextlib.suppress(KeyboardInterrupt):
            server.serve(store, _HOST, port, functools.partial(print, link, flush=True))
    return 0


def _page(store: Store, records: Sequence[Record]) -> str:
    """The path of the runs' table, with its columns saved as a view."""
    experiment = records[0].experiment_id
    page = f"/#/experiments/{experiment}/runs?workflowType=machine_learning"
    try:
        view = json.dumps({"selectedColumns": columns(records)})
        store.tag_experiment(experiment, f"mlflow.sharedViewState.{_VIEW}", view)
    except StoreError as error:  # a server may let us read only
        log.warning("%s Add the rates under Columns.", error)
        return page
    return f"{page}&viewStateShareKey={_VIEW}"


def columns(records: Sequence[Record]) -> list[str]:
    """The value, the bound and the gain, and the keys that were swept, the most recently swept first."""
    keys: dict[str, None] = {"algo.name": None}
    for record in records[1:]:
        keys |= dict.fromkeys(
            key for key in tables.differences([records[0], record])[0] if key in record.params
        )
    present = {key for record in records for key in record.metrics}
    value = "value_mean" if any(record.objective.column == "value" for record in records) else "rate_mean"
    metrics: list[str] = [
        key for key in ("misplaced_mean", value, "bound_mean", "gain_mean") if key in present
    ]
    if any(record.metrics.get("feasible_share", 1) < 1 for record in records):
        metrics.append("feasible_share")
    if "gain_mean" not in present:  # a run of format 1 has only the gain over each baseline
        metrics += sorted(key for key in present if key.endswith("_gain_mean"))
    return [f"metrics.`{key}`" for key in metrics] + [f"params.`{key}`" for key in list(keys)[:_MOST_KEYS]]


def _free_port(wanted: str | int | None) -> int:
    if wanted is not None and not (str(wanted).isdecimal() and int(wanted) < 65536):
        raise UsageError(f"port={wanted} is not valid: give a whole number from 0 to 65535.")
    for port in [*range(_FIRST_PORT, _FIRST_PORT + 20), 0] if wanted is None else [int(wanted)]:
        with contextlib.suppress(OSError), socket.create_server((_HOST, port)) as probe:
            return int(probe.getsockname()[1])
    raise UsageError(f"port={wanted} is taken or not allowed: choose another, or leave it out.")
