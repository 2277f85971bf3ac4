"""One stored run, and the names that make up the store's format."""

import json
from dataclasses import dataclass
from datetime import datetime
from typing import Any

FORMAT = 1  # raise it, with a migration and a stored sample, when these names or the artifacts change meaning
FORMAT_TAG = "pinchcast.format"
CONFIG, RESULTS, USERS = "config.yaml", "results.parquet", "users.csv"


@dataclass(frozen=True)
class Record:
    """An MLflow run that pinchcast wrote."""

    run_id: str
    experiment_id: str
    name: str
    status: str
    started: datetime
    params: dict[str, str]
    tags: dict[str, str]
    metrics: dict[str, float]

    @staticmethod
    def of(run: Any) -> "Record":
        """From an MLflow ``Run``."""
        info, data = run.info, run.data
        started = datetime.fromtimestamp(info.start_time / 1000)
        return Record(
            info.run_id, info.experiment_id, info.run_name, info.status, started,
            dict(data.params), dict(data.tags), dict(data.metrics),
        )  # fmt: skip

    @property
    def hash(self) -> str:
        """The config hash."""
        return self.tags["config_hash"]

    @property
    def usable(self) -> bool:
        """Whether it may be served as a result."""
        return self.status == "FINISHED" and "damaged" not in self.tags

    @property
    def checksums(self) -> dict[str, str]:
        """SHA-256 of each artifact, by its name."""
        return dict(json.loads(self.tags.get("pinchcast.checksums", "{}")))

    @property
    def environment(self) -> dict[str, str]:
        """Python, the libraries and the processor that computed it."""
        return {key.removeprefix("env."): value for key, value in self.tags.items() if key.startswith("env.")}
