"""Turns a composed or stored config into typed settings, or says what is wrong with it."""

import dataclasses
import logging
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from pinchcast.config import plugins
from pinchcast.config.baselines import choose
from pinchcast.config.compute import Compute
from pinchcast.config.job import Job, Sampling, users_of
from pinchcast.errors import UsageError
from pinchcast.formats.userfile import OTHERS, UsersFile, read_users
from pinchcast.model.system import AccessRule, System
from pinchcast.settings import Range, check_fields, convert, declared, describe, setting, suggest

GROUPS = ("scenario", "algo", "channel", "objective", "access", "baseline", "compute")
TEXT_KEYS = ("users", "export", "store", "experiment")
_NEAR_KEY = 0.8  # the least similarity for a suggestion; among so many keys, a lower one is often chance
# Keys that the hash leaves out, although they may have done their work, or that have a warning of their own.
_APPLIED = ("origin", "noise_dbm")
log = logging.getLogger("pinchcast")


@dataclass(frozen=True)
class Execution:
    """The settings that never change a number, and so are not in the hash."""

    n_jobs: Annotated[int, Range(-1024, 1024)] = setting(
        -1, "number of workers; -1 is all cores, -2 all but one"
    )
    export: str | None = setting(None, "also write the results to this .json, .csv or .mat file")
    force: bool = setting(False, "recompute a result that is already stored")
    store: str = setting("mlruns", "folder of the stored runs; MLFLOW_TRACKING_URI overrides it")
    experiment: str = setting("pinchcast", "the MLflow experiment that gets the runs")
    compute: Compute = dataclasses.field(default_factory=Compute)
    target_rate: Annotated[float, Range(0, 1000)] | None = setting(
        None, "also report the outage probability, that a rate is below this value, bit/s/Hz"
    )

    def __post_init__(self) -> None:
        check_fields(self)
        if self.n_jobs == 0:
            raise UsageError("n_jobs=0 is not valid: give a number of workers, or -1 for all cores.")
        if not self.store:
            raise UsageError("store= cannot be empty: give a folder, such as store=mlruns.")
        if not 0 < len(self.experiment.strip()) <= 200:
            raise UsageError("experiment= cannot be empty or longer than 200 characters: give a short name.")


@dataclass(frozen=True)
class Request:
    """A job, how to run it, and its whole resolved config."""

    job: Job
    execution: Execution
    config: dict[str, Any]


def keys(kind: type) -> list[str]:
    """The config keys that a settings class declares."""
    return list(declared(kind))


def pick(kind: type, config: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a config that a settings class declares."""
    return {key: config[key] for key in keys(kind) if key in config}


KEYS = (*GROUPS, *keys(System), *keys(Sampling), "users", *keys(Execution))


def check_key(key: str, value: Any) -> None:
    """Refuse a top-level key that does not exist."""
    if key not in KEYS:
        advice = suggest(key, KEYS, _NEAR_KEY, "`--help all` lists all keys.")
        raise UsageError(f"{key}={value} sets an unknown key. {advice}")


def unused_keys(
    given: Mapping[str, Any], decisive: Collection[str], origins: Mapping[str, str]
) -> Iterator[str]:
    """A warning for each ``given`` key that differs from its default, but is not ``decisive`` for any job.

    ``origins`` names the file that set a key, if there is one.
    """
    for key, field in (declared(System) | declared(Sampling)).items():
        if key not in (*decisive, *_APPLIED) and given.get(key, field.default) != field.default:
            where = f" in {origins[key]}" if key in origins else ""
            yield f"{key}={given[key]}{where} has no effect with the other settings. See --help {key}."


def build(
    config: Mapping[str, Any],
    typed: Collection[str] = (),
    folders: tuple[str, ...] = (),
    read: Callable[[str, bool], UsersFile] = read_users,
) -> Request:
    """Check a config. ``typed`` names the keys that the user set; ``folders`` may hold plugged-in modules."""
    for key, value in config.items():
        check_key(str(key), value)
    execution = execution_from(config)
    values, users = dict(config), None
    if (name := convert("users", config.get("users"), str | None)) is not None:
        users = _fit(read(name, config.get("user_height") == "file"), name, values, typed)
    system, sampling = system_of(values), Sampling(**pick(Sampling, values))
    algorithm = _plugin("algo", config["algo"], folders)
    has_own_access = isinstance(system.access, AccessRule)
    job = Job(
        system=system,
        algorithm=algorithm,
        channel=_plugin("channel", config.get("channel", "los"), folders),
        objective=_plugin("objective", config.get("objective", "min_rate"), folders),
        access=_plugin("access", config["access"], folders) if has_own_access else None,
        baselines=choose(config.get("baseline", ()), system, algorithm, folders),
        sampling=sampling,
        users=users,
    )
    if users is not None:
        warn_if_outside(system, job.given_users(), name)
    whole = {
        "scenario": config.get("scenario"),
        **job.config(),
        "users": name,
        **dataclasses.asdict(execution),
        "compute": execution.compute.config(),
    }
    return Request(job, execution, whole)


def system_of(config: Mapping[str, Any]) -> System:
    """The system of a config. Of a plugged-in access scheme it has only the name, and so needs no code."""
    values = pick(System, config)
    if isinstance(own := values.get("access"), Mapping):
        values["access"] = AccessRule(str(own.get("name", "access")))
    return System(**values)


def execution_from(config: Mapping[str, Any]) -> Execution:
    """The ``Execution`` part of a config."""
    return Execution(**pick(Execution, config), compute=Compute.of(config.get("compute", {})))


def users_among(rows: int, values: Mapping[str, Any], name: str) -> int:
    """K for given layouts of so many rows, of which the last are the eavesdroppers and the targets."""
    others = {key: count for key in OTHERS.values() if (count := convert(key, values.get(key, 0), int)) > 0}
    if rows <= sum(others.values()):
        raise UsageError(
            f"{describe(others)} are the last rows of each layout, but {name} has only {rows}: no user is "
            "left. Add rows, or lower that number."
        )
    return rows - sum(others.values())


def warn_if_outside(system: System, users: np.ndarray, name: str) -> None:
    """Users outside the region are allowed, but usually mean another origin or unit."""
    outside = (users[..., 0] < 0) | (users[..., 0] > system.Dx) | (np.abs(users[..., 1]) > system.Dy / 2)
    if outside.any():
        log.warning(
            "%s: %d of %d users are outside the region, the first at (%g, %g). Coordinates are in metres: "
            "x runs along the waveguides from 0 to Dx=%g, and y across them from the centre line, "
            "-Dy/2 to Dy/2 = %g.%s",
            name, outside.sum(), outside.size, *users[outside][0, :2], system.Dx, system.Dy / 2,
            " If x counts from the room's middle, set origin=centre." if (users[..., 0] < 0).any() else "",
        )  # fmt: skip


def _plugin(kind: plugins.Kind, described: Any, folders: tuple[str, ...]) -> plugins.Plugin:
    if not isinstance(described, Mapping):
        return plugins.from_python(kind, described, {})
    options = dict(described)
    name, target = str(options.pop("name", kind)), options.pop("_target_", None)
    return plugins.load(kind, name, target, options, folders)


def _fit(users: UsersFile, name: str, values: dict[str, Any], typed: Collection[str]) -> UsersFile:
    """Let a users file set K, G, the roles and the count in ``values``; return the layouts that will run."""

    def take(key: str, number: int, found: str, more: str = "") -> None:
        if key in typed and convert(key, values[key], int) != number:
            raise UsageError(f"{key}={values[key]} disagrees with {name}, whose {found}: drop {key}=.{more}")
        values[key] = number

    # In a file of users alone, a key may still give the last rows another role.
    if users.others and any(users.others.values()):
        more = f" To take each layout's last rows instead, give users={name}:role@none."
        for key, number in users.others.items():
            take(key, number, f"layouts have {number}", more)
    count, K = len(users.xy), users_among(users.xy.shape[1], values, name)
    take("K", K, f"layouts have {K} users")
    if "realizations" in typed:
        wanted = Sampling(values["realizations"]).realizations
        if wanted > count:
            log.warning("realizations=%d, but %s holds only %d layouts. Only those run.", wanted, name, count)
        count = min(count, wanted)
    if users.noise_dbm is not None and "noise_dbm" in typed:
        log.warning("noise_dbm= is not used, because %s has its own noise_dbm column.", name)
    if users.groups is not None:
        G = int(users.groups[:, :K].max()) + 1
        take("G", G, f"group column has {G}")
        users = dataclasses.replace(users, groups=users.groups[:, :K])
    values["realizations"] = count
    users = users_of(users, slice(count))
    others = {key: convert(key, values.get(key, 0), int) for key in OTHERS.values()}
    if users.noise_dbm is not None and others["targets"] > 0:  # exports repeat a user's value there
        listeners, targets = np.split(users.noise_dbm, [-others["targets"]], axis=1)
        if not np.isin(targets, listeners).all():
            log.warning("%s: noise_dbm has no effect on a target. Repeat a user's value in its row.", name)
    return dataclasses.replace(users, others=others)
