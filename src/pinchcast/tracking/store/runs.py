"""Finding, reading and writing runs."""

import contextlib
import functools
import hashlib
import itertools
import json
import logging
import math
import re
import shutil
import tempfile
import time
import urllib.parse
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock

from pinchcast.config import identity
from pinchcast.errors import DamagedRun, StoreError, UsageError
from pinchcast.settings import flatten
from pinchcast.tracking.store import catalogue, database
from pinchcast.tracking.store.location import Location, prepare_mlflow
from pinchcast.tracking.store.owners import Owners, require_locks
from pinchcast.tracking.store.record import CONFIG, FORMAT, FORMAT_TAG, NAME, WRITTEN, Record, check_format

_OWNER_TAG = "pinchcast.owner"
_MAX_TEXT = 5000  # of a param or tag; config.yaml holds the whole value
_MAX_NAME = 200
_LEADING = ("misplaced_mean", "value_mean", "rate_mean")
log = logging.getLogger("pinchcast")


class Store(contextlib.ExitStack):
    """An open store, which is created when it is first written. Use it in a ``with`` block."""

    def __init__(self, location: Location) -> None:
        super().__init__()
        location.ping()
        with contextlib.ExitStack() as on_failure, location.guarded():
            on_failure.callback(self.close)
            require_locks(location.work, "store=")
            if location.external is None:
                database.refuse_newer_format(location)
                if database.is_read_only(location):
                    folder = tempfile.TemporaryDirectory(prefix="pinchcast-", ignore_cleanup_errors=True)
                    location = database.copy_for_reading(location, Path(self.enter_context(folder)))
            self.location, self._owners = location, Owners(location)
            self.callback(self._owners.release)
            self._open()
            on_failure.pop_all()

    def _open(self) -> None:
        location = self.location
        location.work.mkdir(parents=True, exist_ok=True)
        self._lock = FileLock(location.work / "store.lock")
        self._catalogue = (
            catalogue.External(self.client) if location.external else catalogue.Embedded(location.database)
        )
        with self._lock:
            for experiment in self._catalogue.experiments():
                check_format(experiment.tags.get(FORMAT_TAG, "1"), location)
            if location.external is None:
                database.follow_move(location)
            self._owners.claim()
            for record in self._search(status="RUNNING"):
                if not location.stand_in and self._owners.is_dead(record.tags.get(_OWNER_TAG, "")):
                    self._bury(record)

    @functools.cached_property
    def client(self) -> Any:
        """MLflow's client, which writes the runs. The embedded database is created or upgraded for it."""
        prepare_mlflow()
        from mlflow import MlflowClient

        with self.location.guarded(), self._lock:
            if self.location.external:
                return MlflowClient(self.location.uri)
            database.make_ready(self.location)
            client = MlflowClient(self.location.uri)
            # MLflow keeps its connections for the whole process, during which the file may be replaced.
            engine = client._tracking_client.store.engine
            engine.dispose()
            self.callback(engine.dispose)
            return client

    def scratch(self) -> Path:
        """A new folder, which lasts until the store is closed."""
        with self.location.guarded():
            return Path(tempfile.mkdtemp(dir=self._owners.scratch))

    def records(self, prefix: str = "") -> list[Record]:
        """The runs whose config hash starts with ``prefix``, newest first."""
        if prefix:
            prefix = checked_prefix(prefix)  # so nothing but hex digits reaches the filter
        return self._search(prefix=prefix)

    def by_experiment(self) -> dict[str, list[Record]]:
        """The runs by their experiment's id. The newest run comes first, and so does its experiment."""
        runs: dict[str, list[Record]] = {}
        for record in self.records():
            if record.params:  # a run has none in its first moment
                runs.setdefault(record.experiment_id, []).append(record)
        return runs

    def artifact(self, record: Record, name: str) -> Path:
        """A local path of an artifact, checked against its checksum. Do not change or delete it."""
        with self.location.guarded():
            if local := _local_folder(record):
                path = local / name
            else:
                folder, _, _ = name.rpartition("/")
                path = self.scratch() / name
                if name in {file.path for file in self.client.list_artifacts(record.run_id, folder or None)}:
                    target = str(path.parents[name.count("/")])
                    path = Path(self.client.download_artifacts(record.run_id, name, target))
            if path.is_file() and _checksum(path) == record.checksums.get(name):
                return path
        raise DamagedRun(f"{name} of run {record.hash} is {'damaged' if path.exists() else 'missing'}.")

    def whole_params(self, record: Record) -> dict[str, str]:
        """A run's params. Those that were too long for MLflow come from its config file."""
        if all(len(value) < _MAX_TEXT for value in record.params.values()):
            return record.params
        return record.params | _legal(flatten(yaml.safe_load(self.artifact(record, CONFIG).read_bytes())))

    def experiments(self) -> dict[str, catalogue.Experiment]:
        """The experiments that are not deleted, by id."""
        with self.location.guarded():
            return {each.id: each for each in self._catalogue.experiments() if each.active}

    def check_writable(self) -> None:
        """Refuse a read-only store."""
        if self.location.stand_in:
            raise StoreError(
                f"The store at {self.location} is read-only: `runs`, `show`, `compare`, `reproduce` and `ui` "
                "can read it. To run jobs, copy it or set store=."
            )

    def experiment_id(self, name: str) -> str:
        """The experiment of that name, created if need be. If it was deleted, the name gets a number."""
        with self.location.guarded(), self._lock:
            known = {each.name: each for each in self._catalogue.experiments()}
            labels = itertools.chain([name], (f"{name} ({n})" for n in itertools.count(2)))
            label = next(label for label in labels if label not in known or known[label].active)
            if label in known:
                return known[label].id
            if label != name:
                log.warning("The experiment %r was deleted; new runs go to %r.", name, label)
            if found := self.client.get_experiment_by_name(label):  # a new database has MLflow's "Default"
                return str(found.experiment_id)
            tags = {FORMAT_TAG: str(FORMAT), "mlflow.experimentKind": "custom_model_development"}
            return str(self.client.create_experiment(label, self.location.artifact_root, tags))

    @contextlib.contextmanager
    def running(
        self, experiment_id: str, name: str, params: dict[str, str], tags: dict[str, str]
    ) -> Iterator[str]:
        """A new run, which becomes FINISHED only if the block succeeds. Yields its id."""
        tags = {**tags, FORMAT_TAG: str(FORMAT), _OWNER_TAG: self._owners.name}
        name = name[:_MAX_NAME]
        if "reused_from" not in tags:  # a copy's name may be the user's
            tags[WRITTEN + NAME] = identity.digest(name)
        with self.location.guarded():
            formats = {each.id: each.tags.get(FORMAT_TAG, "") for each in self._catalogue.experiments()}
            if formats.get(experiment_id, "") in map(str, range(FORMAT)):
                self.client.set_experiment_tag(experiment_id, FORMAT_TAG, str(FORMAT))
            run_id = self.client.create_run(experiment_id, tags=tags, run_name=name).info.run_id
        try:
            from mlflow.entities import Param

            with self.location.guarded():
                legal = _legal(params)
                self.client.log_batch(run_id, params=[Param(k, v[:_MAX_TEXT]) for k, v in legal.items()])
            yield run_id
            with self.location.guarded():
                self.client.set_terminated(run_id)
        except BaseException as error:
            # If the store is what failed, the next command buries the run.
            with contextlib.suppress(Exception):
                self.client.set_terminated(run_id, "FAILED" if isinstance(error, Exception) else "KILLED")
                self.client.set_tag(run_id, "error", f"{type(error).__name__}: {error}"[:_MAX_TEXT])
            raise

    def fill(
        self, run_id: str, metrics: dict[str, float], curve: list[float], tags: dict[str, str], folder: Path
    ) -> None:
        """Log a run's results, and the files in ``folder`` as its artifacts."""
        from mlflow.entities import Metric, RunTag

        now = int(1000 * time.time())
        logged = [Metric(key, float(metrics[key]), now, 0) for key in sorted(metrics, key=place_of_metric)]
        steps = [(step, value) for step, value in enumerate(curve, 1) if not math.isnan(value)]
        logged += [Metric("convergence", float(value), now, step) for step, value in steps]
        with self.location.guarded():
            files = sorted(path for path in folder.rglob("*") if path.is_file())
            sums = json.dumps({path.relative_to(folder).as_posix(): _checksum(path) for path in files})
            tagged = [RunTag(key, value) for key, value in {**tags, "pinchcast.checksums": sums}.items()]
            self.client.log_artifacts(run_id, str(folder))  # first, since it reads all of the run's metrics
            self.client.log_batch(run_id, metrics=logged, tags=tagged)

    def get(self, run_id: str) -> Record:
        """A run as it is now."""
        if records := self._search(run_id=run_id):
            return records[0]
        raise StoreError(f"Run {run_id} has just been deleted from the store at {self.location}: try again.")

    def copy(self, record: Record, experiment_id: str) -> Record:
        """The same result as a run of another experiment, which stays whole if the first is deleted."""
        for name in record.checksums:
            self.artifact(record, name)  # raises DamagedRun
        client, folder = self.client, self.scratch()
        tags = {key: value for key, value in record.tags.items() if key != NAME}
        tags["reused_from"] = record.run_id
        with self.running(experiment_id, record.name, record.params, tags) as new, self.location.guarded():
            histories = (client.get_metric_history(record.run_id, key) for key in record.metrics)
            client.log_batch(new, metrics=list(itertools.chain.from_iterable(histories)))
            client.log_artifacts(new, client.download_artifacts(record.run_id, "", str(folder)))
        shutil.rmtree(folder)
        return self.get(new)

    def attach(self, record: Record, path: Path, folder: str) -> None:
        """Add a file that is about several runs, such as a sweep's plot."""
        with self.location.guarded():
            self.client.log_artifact(record.run_id, str(path), folder)

    def attached_plots(self, record: Record) -> list[str]:
        """The paths of the pictures that a sweep or a study has attached to a run."""
        with self.location.guarded():
            if local := _local_folder(record):
                paths = [*local.glob("study/*.png"), *local.glob("sweep-*/*.png")]
                return sorted(path.relative_to(local).as_posix() for path in paths)
            listed = functools.partial(self.client.list_artifacts, record.run_id)
            folders = [each.path for each in listed() if each.path.startswith(("sweep-", "study"))]
            return [each.path for folder in folders for each in listed(folder) if each.path.endswith(".png")]

    def tag_run(self, record: Record, tags: dict[str, str]) -> None:
        """Set those of these tags that a run does not have yet."""
        if changed := {key: text for key, text in tags.items() if record.tags.get(key) != text}:
            with self.location.guarded():
                self._catalogue.tag_run(record.run_id, changed)

    def tag_experiment(self, experiment: catalogue.Experiment, tags: dict[str, str]) -> None:
        """Set those of these tags that an experiment does not have yet."""
        if changed := {key: text for key, text in tags.items() if experiment.tags.get(key) != text}:
            with self.location.guarded():
                self._catalogue.tag_experiment(experiment.id, changed)

    def _bury(self, record: Record) -> None:
        if self.client.get_run(record.run_id).info.status == "RUNNING":  # it may have finished meanwhile
            self.client.set_terminated(record.run_id, "KILLED")

    def _search(self, **conditions: str) -> list[Record]:
        with self.location.guarded():
            records = [each for each in self._catalogue.records(**conditions) if FORMAT_TAG in each.tags]
        for record in records:
            check_format(record.tags[FORMAT_TAG], self.location)
        return records


def place_of_metric(key: str) -> int:
    """Sorts the value before the other metrics, because MLflow's comparison opens on the first."""
    return _LEADING.index(key) if key in _LEADING else len(_LEADING)


def checked_prefix(text: str) -> str:
    """The start of a config hash in lower case, or a UsageError."""
    if not re.fullmatch(r"[0-9a-fA-F]{1,64}", text.strip()):
        raise UsageError(f"{text!r} is not a config hash: give its first hex digits, as `runs` lists them.")
    return text.strip().lower()


def _local_folder(record: Record) -> Path | None:
    """The folder of a run's artifacts, unless a server keeps them."""
    uri = urllib.parse.urlsplit(record.artifact_uri)
    return Path(urllib.request.url2pathname(uri.path)) if uri.scheme in ("", "file") else None


def _legal(params: dict[str, str]) -> dict[str, str]:
    """The params under keys that MLflow takes."""
    return {re.sub(r"[^\w\-. ]", "_", key): value for key, value in params.items()}


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
