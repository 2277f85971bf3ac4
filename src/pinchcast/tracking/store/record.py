"""One stored run, and the names that make up the store's format."""

import json
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pinchcast.errors import StoreError

FORMAT = 2  # raise it, with a migration and a stored sample, when these names or the artifacts change meaning
FORMAT_TAG = "pinchcast.format"
CONFIG, RESULTS, USERS = "config.yaml", "results.parquet", "users.csv"


def check_format(found: str, where: object) -> None:
    """Refuse the value of a format tag that a later pinchcast wrote."""
    if not found.isdigit() or int(found) > FORMAT:
        raise StoreError(
            f"The store at {where} has format {found}, and this pinchcast reads up to {FORMAT}: "
            "upgrade pinchcast. Nothing was changed."
        )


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
    artifact_uri: str = ""

    @staticmethod
    def of(run: Any) -> "Record":
        """From an MLflow ``Run``."""
        info, data = run.info, run.data
        return Record(
            run_id=info.run_id,
            experiment_id=info.experiment_id,
            name=info.run_name,
            status=info.status,
            started=datetime.fromtimestamp(info.start_time / 1000),
            params=dict(data.params),
            tags=dict(data.tags),
            metrics=dict(data.metrics),
            artifact_uri=info.artifact_uri,
        )

    @property
    def hash(self) -> str:
        """The config hash."""
        return self.tags["config_hash"]

    @property
    def address(self) -> str:
        """What names this run among those of its hash."""
        return f"{self.hash}@{self.run_id[:6]}"

    @property
    def code(self) -> str:
        """The fingerprint of the code that computed it."""
        return self.tags.get("numerical_code", "")

    @property
    def digest(self) -> str:
        """Equal for runs whose designs and rates agree to the last bit."""
        return self.tags.get("results_digest", "")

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
