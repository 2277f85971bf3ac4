"""Lists a store's experiments and runs, and sets their tags.

Importing MLflow takes longer than most commands' own work, so the embedded database does without it.
"""

import collections
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from pinchcast.tracking.store import database
from pinchcast.tracking.store.record import NAME, Record


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """An MLflow experiment. One that was deleted keeps its name."""

    id: str
    name: str
    active: bool
    tags: dict[str, str]


class Embedded:
    """The catalogue of a SQLite file, which need not exist yet."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def experiments(self) -> list[Experiment]:
        """All of them."""
        rows, tags = self._read(
            "SELECT experiment_id, name, lifecycle_stage FROM experiments",
            "SELECT experiment_id, key, value FROM experiment_tags",
        )
        tagged = _by_owner(tags)
        return [
            Experiment(id=str(number), name=name, active=stage == "active", tags=tagged[number])
            for number, name, stage in rows
        ]

    def records(self, prefix: str = "", status: str = "", run_id: str = "") -> list[Record]:
        """The runs that are not deleted, whose config hash starts with ``prefix``; newest first."""
        chosen = """SELECT run_uuid FROM runs JOIN tags USING (run_uuid)
            JOIN experiments USING (experiment_id)
            WHERE key = 'config_hash' AND value LIKE :prefix || '%' AND :status IN ('', status)
            AND :run_id IN ('', run_uuid)
            AND runs.lifecycle_stage = 'active' AND experiments.lifecycle_stage = 'active'"""
        where = f"WHERE run_uuid IN ({chosen})"
        runs, *rows = self._read(
            "SELECT run_uuid, experiment_id, name, status, start_time, artifact_uri "
            f"FROM runs {where} ORDER BY start_time DESC, run_uuid",
            f"SELECT run_uuid, key, value FROM params {where} ORDER BY rowid",
            f"SELECT run_uuid, key, value FROM tags {where} ORDER BY rowid",
            f"SELECT run_uuid, key, CASE WHEN is_nan THEN NULL ELSE value END FROM latest_metrics {where}",
            prefix=prefix,
            status=status,
            run_id=run_id,
        )
        params, tags, metrics = map(_by_owner, rows)
        return [
            Record(
                run_id=run,
                experiment_id=str(experiment),
                name=name,
                status=state,
                started=datetime.fromtimestamp(started / 1000),
                params=params[run],
                tags=tags[run],
                metrics={key: math.nan if value is None else value for key, value in metrics[run].items()},
                artifact_uri=artifact_uri,
            )
            for run, experiment, name, state, started, artifact_uri in runs
        ]

    def tag_run(self, run_id: str, tags: dict[str, str]) -> None:
        """Set some of a run's tags. As in MLflow, one of them is also the run's name."""
        with database.connect(self._path) as db, db:
            query = "REPLACE INTO tags (run_uuid, key, value) VALUES (?, ?, ?)"
            db.executemany(query, [(run_id, *tag) for tag in tags.items()])
            if NAME in tags:
                db.execute("UPDATE runs SET name = ? WHERE run_uuid = ?", [tags[NAME], run_id])

    def tag_experiment(self, number: str, tags: dict[str, str]) -> None:
        """Set some of an experiment's tags."""
        with database.connect(self._path) as db, db:
            query = "REPLACE INTO experiment_tags (experiment_id, key, value) VALUES (?, ?, ?)"
            db.executemany(query, [(number, *tag) for tag in tags.items()])

    def _read(self, *queries: str, **values: str) -> list[list[Any]]:
        """The rows of each query, all from the same moment."""
        if not database.is_there(self._path):
            return [[] for _ in queries]
        with database.connect(self._path) as db:
            db.execute("BEGIN")
            return [db.execute(query, values).fetchall() for query in queries]


class External:
    """The same, through MLflow's client."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def experiments(self) -> list[Experiment]:
        """All of them."""
        from mlflow.entities import ViewType

        return [
            Experiment(
                id=str(each.experiment_id),
                name=each.name,
                active=each.lifecycle_stage == "active",
                tags=dict(each.tags),
            )
            for each in _pages(self._client.search_experiments, view_type=ViewType.ALL)
        ]

    def records(self, prefix: str = "", status: str = "", run_id: str = "") -> list[Record]:
        """The runs that are not deleted, whose config hash starts with ``prefix``; newest first."""
        if run_id:
            return [Record.of(self._client.get_run(run_id))]
        ids = [each.id for each in self.experiments() if each.active]
        condition = f"tags.config_hash LIKE '{prefix}%'"
        if status:
            condition += f" AND attributes.status = '{status}'"
        runs = _pages(self._client.search_runs, experiment_ids=ids, filter_string=condition) if ids else ()
        return [Record.of(run) for run in runs]

    def tag_run(self, run_id: str, tags: dict[str, str]) -> None:
        """Set some of a run's tags."""
        from mlflow.entities import RunTag

        self._client.log_batch(run_id, tags=[RunTag(key, value) for key, value in tags.items()])

    def tag_experiment(self, number: str, tags: dict[str, str]) -> None:
        """Set some of an experiment's tags."""
        for key, value in tags.items():
            self._client.set_experiment_tag(number, key, value)


def _by_owner(rows: list[Any]) -> dict[Any, dict[str, Any]]:
    found: dict[Any, dict[str, Any]] = collections.defaultdict(dict)
    for owner, key, value in rows:
        found[owner][key] = value
    return found


def _pages(search: Any, **arguments: Any) -> Iterator[Any]:
    page = search(**arguments)
    yield from page
    while page.token:
        yield from (page := search(**arguments, page_token=page.token))
