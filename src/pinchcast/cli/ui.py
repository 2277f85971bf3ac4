"""``ui``: MLflow's web interface on loopback."""

import contextlib
import functools
import json
import logging
import socket

from pinchcast.cli.arguments import Arguments
from pinchcast.cli.browse import location_of
from pinchcast.errors import StoreError, UsageError
from pinchcast.report.text import tables
from pinchcast.report.ui import descriptions, server, views
from pinchcast.settings import suggest
from pinchcast.tracking.store import Record, Store

_HOST = "127.0.0.1"
_FIRST_PORT = 5000
_VIEW = "pinchcast"  # the name of the view that a tracking server keeps for each experiment
log = logging.getLogger("pinchcast")


def run(arguments: Arguments) -> int:
    """Serve the store until interrupted, and print the links to the experiments' runs."""
    location = location_of(arguments, "port", "experiment")
    given = arguments.allow_only("store", "port", "experiment")
    port = None if location.is_server else _free_port(given.get("port", arguments.port))
    nothing = UsageError(f"There are no runs in {location}: run a job first, or name another with store=.")
    if not location.exists:
        raise nothing
    with Store(location) as store:
        if not (runs := store.by_experiment()):
            raise nothing
        experiments = store.experiments()
        names = {experiments[number].name: number for number in runs}
        first = given.get("experiment", next(iter(names)))
        if first not in names and (first := first.strip("'\"")) not in names:
            raise UsageError(f"experiment={first} has no runs in {location}. {suggest(first, names)}")
        origin = str(location).rstrip("/") if port is None else f"http://{_HOST}:{port}"
        links = {}
        for name, number in names.items():
            links[name] = f"{origin}/#/experiments/{number}/runs?{server.MODE}"
            descriptions.catch_up(store, runs[number])
            if port is None:  # our own server gives the page its columns and charts
                view = {f"mlflow.sharedViewState.{_VIEW}": json.dumps(views.view(runs[number]))}
                try:
                    store.tag_experiment(experiments[number], view)
                    links[name] += f"&viewStateShareKey={_VIEW}"
                except StoreError as error:  # a server may let us read only
                    log.warning("%s In the experiment %s, add the values under Columns.", error, name)
        everything = origin + (server.page_of_all(runs) if port is None else "/all")
        text = _directory(links, first, everything, runs[names[first]][0])
        if port is None:
            print(text)
            return 0
        log.info(
            "Starting the MLflow UI. It has no login: anyone on this machine can use it. Ctrl-C stops it."
        )
        with contextlib.suppress(KeyboardInterrupt):
            server.serve(store, _HOST, port, functools.partial(print, text, flush=True))
    return 0


def _directory(links: dict[str, str], first: str, everything: str, example: Record) -> str:
    """The link to open, on a line of its own; then a link for each experiment, and how to find a hash."""
    rows = [[f"  {name}", link] for name, link in [*links.items(), ("All of them", everything)]]
    search = f"tags.config_hash LIKE '{example.hash[: tables.SHORT_HASH]}%'"
    hint = f"To find a hash, open {everything} and search for: {search}"
    return f"{links[first]}\n\nExperiments\n{tables.aligned(rows, 2)}\n\n{hint}"


def _free_port(wanted: str | int | None) -> int:
    if wanted is not None and not (str(wanted).isdecimal() and int(wanted) < 65536):
        raise UsageError(f"port={wanted} is not valid: give a whole number from 0 to 65535.")
    for port in [*range(_FIRST_PORT, _FIRST_PORT + 20), 0] if wanted is None else [int(wanted)]:
        with contextlib.suppress(OSError), socket.create_server((_HOST, port)) as probe:
            return int(probe.getsockname()[1])
    raise UsageError(f"port={wanted} is taken or not allowed: choose another, or leave it out.")
