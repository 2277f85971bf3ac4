"""The config hash. Stored runs and published hashes depend on this file: add to it, never change it."""

import hashlib
import json
from typing import Any

import numpy as np

from pinchcast.config.job import Job

HASH_LENGTH = 16
# A key is left out of the hash while it has its neutral value. Every key added from now on belongs here.
NEUTRAL = {"loss_db_per_m": 0, "position_error_mm": 0, "placement": "uniform"}


def decisive(job: Job) -> dict[str, Any]:
    """The part of a job's config that decides its numbers."""
    config, algorithm, traits = job.config(), job.algorithm, job.algorithm.traits
    config["algo"] = {"_target_": algorithm.target, **_without(algorithm.options, dict(traits.neutral))}
    unused = {
        "L": not traits.uses_L(algorithm.options),
        "placement": job.users is not None,
        "line_y": job.users is not None or job.system.placement != "line",
        "noise_dbm": job.users is not None and job.users.noise_dbm is not None,
        "position_error_draws": job.sampling.position_error_mm == 0,
    }
    if job.users is not None:
        arrays = [array for array in (job.users.xy, job.users.noise_dbm) if array is not None]
        config["users"] = hashlib.sha256(
            b"".join((a + 0.0).astype("<f8").tobytes() for a in arrays)
        ).hexdigest()
    return {key: value for key, value in _without(config, NEUTRAL).items() if not unused.get(key)}


def config_hash(job: Job) -> str:
    """The name under which a job's results are stored and reproduced."""
    return digest(decisive(job))


def layouts_key(job: Job) -> str:
    """Equal for jobs whose realizations pair up, even if their rooms or user counts differ."""
    config = decisive(job)
    return digest([config.get("users", config["seed"]), config["realizations"]])


def digest(value: Any) -> str:
    """A hash of plain data that ignores key order and the spelling of numbers."""
    text = json.dumps(_canonical(value), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:HASH_LENGTH]


def _without(config: dict[str, Any], neutral: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in config.items() if key not in neutral or value != neutral[key]}


def _canonical(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _canonical(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
