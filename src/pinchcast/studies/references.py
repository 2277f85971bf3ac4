"""Finds what a result is compared with: in a packed folder, the store, the pins or a JSON export."""

import logging
import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

import numpy as np

from pinchcast.config import identity, plugins, schema
from pinchcast.config.fingerprint import modules
from pinchcast.config.job import Job
from pinchcast.errors import DamagedRun, UsageError
from pinchcast.formats import export
from pinchcast.formats.userfile import UsersFile, read_users
from pinchcast.model.results import Results
from pinchcast.studies import pins
from pinchcast.studies.pins import Reference
from pinchcast.tracking.store import Location, Store
from pinchcast.tracking.store.record import CONFIG, USERS
from pinchcast.tracking.stored import StoredRun, find, split_address, unique_hash

log = logging.getLogger("pinchcast")


def look_up(
    text: str, location: Location, store: Store | None, folders: tuple[str, ...]
) -> tuple[Reference, StoredRun | None]:
    """The result packed in the working folder, else the user's own with its run, else the pinned one."""
    prefix, run_id = split_address(text)
    records = [record for record in store.records(prefix) if record.status == "FINISHED"] if store else []
    stored = [record.hash for record in records]
    if run_id and records and not any(record.run_id.startswith(run_id) for record in records):
        listed = ", ".join(record.address for record in records)
        raise UsageError(f"{text} is no finished run of the store. Drop @{run_id}, or choose from: {listed}.")
    packed = {} if run_id and stored else {reference.hash: reference for reference in pins.packed()}
    pinned = {} if run_id and stored else {reference.hash: reference for reference in pins.read()} | packed
    where = f"{location}{f', {pins.PACKED}' if packed else ''} or the pinned studies"
    wanted = unique_hash(prefix, [*pinned, *stored], where)
    if store and wanted in stored and wanted not in packed:
        try:
            found = find(store, f"{wanted}@{run_id}" if run_id else wanted, [CONFIG, USERS], lambda: folders)
            source = f"the run of {found.record.started:%Y-%m-%d %H:%M}"
            return Reference.of(found.record, found.config(), source), found
        except DamagedRun as error:
            if wanted not in pinned:
                raise
            log.warning("%s Using the pinned result.", error)
    if run_id:
        log.warning("%s lacks the run %s, so %s takes its place.", location, text, pinned[wanted].source)
    return pinned[wanted], None


def job_of(config: dict[str, Any], folders: tuple[str, ...], users: UsersFile | None = None) -> Job:
    """The job of a config that someone else may have written. Its plug-ins must lie in the working folder."""
    folders = tuple(folder for folder in folders if Path(folder).is_relative_to(Path.cwd()))
    for kind, _, body in plugins.in_config(config):
        if "_target_" in body and not plugins.is_built_in(kind, body["_target_"]):
            require_within(str(body["_target_"]), folders)
    config = {"algo": None} | pins.portable(config)  # so that a config without one gets a message
    return schema.build(config, (), folders, lambda name, heights: users or read_users(name, heights)).job


def require_within(target: str, folders: tuple[str, ...]) -> None:
    """Refuse, before anything is imported, a module that Python would take from another place."""
    if plugins.needs_its_program(target):
        raise UsageError(f"{target} was defined in a notebook or a script, so only that program can run it.")
    top = target.partition(".")[0]
    own = _places(PathFinder.find_spec(top, list(folders)))
    sys.path[:0] = [str(place.parent) for place in own]  # before an installed copy
    if not own or _places(modules.locate(top)) != own:
        raise UsageError(
            f"_target_={target} is not code of the working folder, and a pack or an export runs no other. "
            f"If you trust it, run this command in the folder that holds {top}."
        )


def _places(spec: ModuleSpec | None) -> set[Path]:
    """The file of a module, or the folders of a package."""
    return set(map(Path, spec.submodule_search_locations or [str(spec.origin)])) if spec else set()


def exported(path: Path, folders: tuple[str, ...]) -> tuple[str, dict[str, Any], Job, Results]:
    """The hash, config, job and results of a JSON export, which needs no users file."""
    config_hash, config, results = export.read(path)
    if config.get("users") is None:
        return config_hash, config, job_of(config, folders), results
    xy, noise = results.users, results.noise_dbm
    if (others := results.eavesdroppers) is not None:
        known = results.eavesdropper_noise_dbm  # an older export lacks it, and the hash checks the guess
        theirs = np.broadcast_to(noise[:, :1] if known is None else known, others.shape[:2])
        xy, noise = np.hstack([xy, others]), np.hstack([noise, theirs])
    if results.targets is not None:
        xy = np.hstack([xy, results.targets])
    heights = (results.user_heights, results.eavesdropper_heights, results.target_heights)
    given = [each for each in heights if each is not None]
    z = np.hstack(given) if config.get("user_height") == "file" else None
    usual = (results.groups == np.arange(results.groups.shape[1]) % config.get("G", 1)).all()
    groups = None if usual else results.groups.astype(np.int64)
    for column in (None, noise):  # only the hash tells whether the users file gave the noise
        job = job_of(config | {"origin": "feed"}, folders, UsersFile(xy, column, groups, z=z))
        if identity.config_hash(job) == config_hash:
            return config_hash, config, job, results
    raise UsageError(
        f"The config and users in {path} do not give its hash. It was edited, or an earlier release left out "
        f"the eavesdroppers' noise. With its store or a pack, write: reproduce {config_hash}."
    )
