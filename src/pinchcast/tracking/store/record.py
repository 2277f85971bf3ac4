"""One stored run, and the names that make up the store's format."""

import json
import re
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pinchcast.config.job import Job
from pinchcast.errors import StoreError
from pinchcast.model.objective import Objective

FORMAT = 5  # raise it, with a migration and a stored sample, when these names or the artifacts change meaning
FORMAT_TAG = "pinchcast.format"
CONFIG, RESULTS, USERS = "config.yaml", "results.parquet", "users.csv"
NOTE, NAME = "mlflow.note.content", "mlflow.runName"  # tags that the user can edit in the UI
WRITTEN = "pinchcast.wrote."  # before such a key: the digest of the text that pinchcast last gave that tag
FOR_CARRIER = "pinchcast.placed_for_carrier"  # a tag of runs whose algorithm did not see their band
_OBJECTIVE_TAG = "pinchcast.objective"
_RATE_METRIC = re.compile(r"(.+_|)rate_(mean|ci_low|ci_high|median|p5)")


def report_tags(job: Job) -> dict[str, str]:
    """What reports need to know of a job's plug-ins, so that they need none of their code."""
    described = {key: getattr(job.goal, key) for key in ("name", "label", "unit", "lower_is_better")}
    tags = {} if job.goal.is_least_rate else {_OBJECTIVE_TAG: json.dumps(described)}
    if job.system.has_band and "band" in job.algorithm.traits.lacks:
        tags[FOR_CARRIER] = "true"
    return tags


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

    def __post_init__(self) -> None:
        """Before format 3 the value was the rate, and every layout was feasible."""
        if "feasible_share" not in self.metrics:
            for match in filter(None, map(_RATE_METRIC.fullmatch, list(self.metrics))):
                self.metrics[f"{match[1]}value_{match[2]}"] = self.metrics[match[0]]
                self.metrics[f"{match[1]}feasible_share"] = 1.0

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
    def objective(self) -> Objective:
        """Its objective's name, label, unit and direction. The function is not stored: do not call it."""
        tag = self.tags.get(_OBJECTIVE_TAG)
        found = Objective(**json.loads(tag), form=None) if tag else Objective()
        has_weights = self.params.get("objective.weights", "null") != "null"
        return found.titled(self.params.get("link", ""), has_weights)

    @property
    def layouts(self) -> int:
        """Its number of realizations."""
        return int(self.params["realizations"])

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
    def fallbacks(self) -> int:
        """How often an inner solver of the algorithm or a baseline failed."""
        return int(sum(value for key, value in self.metrics.items() if key.endswith("fallbacks")))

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
