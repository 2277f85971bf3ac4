"""The config hash. Stored runs and published hashes depend on this file: add to it, never change it."""

import hashlib
import json
from typing import Any

import numpy as np

from pinchcast.config.job import MIN_RATE, Job, Sampling
from pinchcast.config.plugins import Plugin
from pinchcast.model.system import System
from pinchcast.settings import declared

HASH_LENGTH = 16
# A key is left out of the hash while it has its neutral value, which its own declaration gives.
NEUTRAL = {
    key: field.default
    for key, field in (declared(System) | declared(Sampling)).items()
    if field.metadata["neutral"]
}


def decisive(job: Job) -> dict[str, Any]:
    """The part of a job's config that decides its numbers."""
    config, system, users, errors = job.config(), job.system, job.users, job.errors
    config |= {plugin.kind: described(plugin) for plugin in job.single_plugins}
    if isinstance(config["baseline"], dict):
        config["baseline"] = {plugin.name: described(plugin) for plugin in job.baselines}
    config["subcarriers"] = system.subcarrier_count  # null stands for this number
    unused = {
        "L": not any(plugin.traits.uses_L(plugin.options) for plugin in job.plugins),
        "placement": users is not None,
        "line_y": users is not None or system.placement != "line",
        **dict.fromkeys(("hotspots", "hotspot_radius_m"), users is not None or system.placement != "hotspot"),
        "noise_dbm": users is not None and users.noise_dbm is not None,
        "subcarriers": not system.has_band,
        "radiated_share": system.radiation != "proportional",
        "position_error_draws": not (errors or errors.outage_limit),
        "robust": not errors,
        "outage_limit": not errors.outage_limit,
        "retune": not (errors or job.imperfect_csi),
        **dict.fromkeys(("channel", "csi"), job.line_of_sight),
        "objective": job.objective.target == MIN_RATE,
        "Pt_dbm": job.least_power,
        "origin": True,  # the users count by their places in the room
    }
    if users is not None:
        arrays = [job.given_users()]
        if users.noise_dbm is not None:
            arrays.append(system.listener_noise(users.noise_dbm))
        config["users"] = _checksum(arrays)
        if users.groups is not None and (users.groups != np.arange(system.K) % system.G).any():
            config["users"] += _checksum([users.groups])
    return {key: value for key, value in _without(config, NEUTRAL).items() if not unused.get(key)}


def described(plugin: Plugin) -> dict[str, Any]:
    """A plug-in as the hash sees it."""
    return {"_target_": plugin.target, **_without(plugin.options, dict(plugin.traits.neutral))}


def config_hash(job: Job) -> str:
    """The name under which a job's results are stored and reproduced."""
    return digest(decisive(job))


def layouts_key(job: Job) -> str:
    """A key that two jobs share if their results can be compared layout by layout.

    Their rooms, user counts and groups may differ.
    """
    config = decisive(job)
    return digest([config["users"][:64] if "users" in config else config["seed"], config["realizations"]])


def digest(value: Any) -> str:
    """A hash of plain data that ignores key order and the spelling of numbers."""
    text = json.dumps(_canonical(value), sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:HASH_LENGTH]


def _checksum(arrays: list[np.ndarray]) -> str:
    return hashlib.sha256(b"".join((array + 0.0).astype("<f8").tobytes() for array in arrays)).hexdigest()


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
