"""Hydra: from a command's overrides to checked requests.

The jobs are those of a plain ``@hydra.main`` app. A sweep is composed whole before anything runs, so a typo
in its last job is caught at once, and editing a YAML file later changes nothing.
"""

import contextlib
import copy
import functools
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hydra.errors import ConfigCompositionException, HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pinchcast.config import schema
from pinchcast.config.composition import search_path
from pinchcast.config.composition.interpolation import Resolver, is_referred_to
from pinchcast.config.composition.merge import KINDS, Merged, Tree, leaves, not_a_choice, plain
from pinchcast.config.composition.options import Functions, NotHere, Options, apply, forced
from pinchcast.config.composition.overrides import choices, expand, key_of, slot_of, text_of, tidy, value_of
from pinchcast.config.plugins import SINGLE_KINDS
from pinchcast.errors import UsageError
from pinchcast.formats.userfile import read_users

_PARAMS = "hydra.sweeper.params"
_FOLLOWED = ("hydra.mode", "hydra.searchpath", _PARAMS)  # Hydra's settings that decide the jobs
_NUMBER_OR_FLAG = re.compile(r"\s*([-+]?\.?\d[\d.]*(e[-+]?\d+)?|true|false)\s*")
log = logging.getLogger("pinchcast")


@dataclass
class Composed:
    """One job's config, and where the user's part of it came from."""

    config: dict[str, Any] = field(default_factory=dict)
    typed: dict[str, str] = field(default_factory=dict)  # by key, the overrides that reached the job
    skipped: dict[str, str] = field(default_factory=dict)  # by key, why an option is not for this job
    origins: dict[str, str] = field(default_factory=dict)  # the user's file behind a dotted key
    replaced: dict[str, str] = field(default_factory=dict)  # the same, for keys that an override set again
    params: dict[str, Any] = field(default_factory=dict)  # the sweep that its files describe
    folders: tuple[str, ...] = ()


@dataclass
class _Sorted:
    """A job's overrides, by what they do."""

    picks: list[str] = field(default_factory=list)  # choose files
    values: list[str] = field(default_factory=list)
    texts: dict[str, Any] = field(default_factory=dict)


class Composer:
    """Composes configs from the bundled ``conf``, then the user's folders, then ``./conf``."""

    def __init__(
        self, config_dirs: Sequence[str] = (), config_name: str = "config", functions: Functions | None = None
    ) -> None:
        folders = [str(Path(folder).expanduser()) for folder in config_dirs]
        for folder in folders:
            if not Path(folder).is_dir():
                raise UsageError(
                    f"--config-dir {folder} is not a folder: give the folder of your YAML files."
                )
        self._functions = functions or {}
        self._trees = functools.cache(
            lambda search: Tree(folders, config_name, value_of(search) if search else None, self._functions)
        )
        self._read, self._resolver = functools.cache(read_users), Resolver()

    @property
    def module_folders(self) -> tuple[str, ...]:
        """Where the module of a plug-in may be."""
        return self.tree().module_folders

    def tree(self, overrides: Sequence[str] = ()) -> Tree:
        """The config files that a command with these overrides sees."""
        searches = [override for override in overrides if key_of(override) == "hydra.searchpath"]
        with _explained():
            return self._trees(searches[-1] if searches else None)

    def expand(self, overrides: Sequence[str], multirun: bool = False) -> list[list[str]]:
        """The overrides of each job that these span."""
        return expand(overrides, self.tree(overrides).options, multirun)

    def yaml_sweep(self, overrides: Sequence[str]) -> tuple[bool, list[str]]:
        """Whether ``hydra.mode`` asks for a sweep, and ``hydra.sweeper.params`` as overrides."""
        tree = self.tree(overrides)
        fixed = [each for each in overrides if choices(each, tree.options, True) == [each]]
        with _explained():
            own = self._sort(fixed, tree)
            try:
                merged = tree.merge(tuple(own.picks))  # a single job finds this in the cache
            except ConfigCompositionException:  # the sweep may choose a file that is still missing
                merged = tree.merge(tuple(own.picks), skip_missing=True)
            config = copy.deepcopy(merged.config)
            OmegaConf.set_struct(config, False)
            for override in own.values:
                if not override.startswith("~") or key_of(override).startswith("hydra"):
                    apply(config, forced(override))
            mode = OmegaConf.select(config, "hydra.mode")
            params = plain(OmegaConf.select(config, _PARAMS), resolve=True)
        params = {} if params is None else params
        if mode not in (None, "RUN", "MULTIRUN"):
            raise UsageError(f"hydra.mode={mode} is not valid: give RUN or MULTIRUN.")
        if not isinstance(params, dict) or any(isinstance(value, dict | list) for value in params.values()):
            raise UsageError(
                f"{_PARAMS}={params} is not valid: write lines such as `N: 2,4` or `algo.effort: 1,3`."
            )
        lines = [f"{key}={'null' if value is None else value}" for key, value in params.items()]
        return mode == "MULTIRUN", lines

    def compose(self, overrides: Sequence[str]) -> dict[str, Any]:
        """The plain config of one job."""
        job = self.job(tidy(overrides))
        if job.skipped:
            raise UsageError(next(iter(job.skipped.values())))
        return job.config

    def build(self, job: Composed) -> schema.Request:
        """Check a composed job. An error names the file that set the value."""
        # A users file sets K: a different K is a mistake if it is typed, but a scenario may well have one.
        typed = [*job.typed, *(key for key in job.origins if key != "K")]
        try:
            return schema.build(job.config, typed, job.folders, self._read)
        except UsageError as error:
            key = str(error).partition("=")[0]
            value = dict(leaves(job.config)).get(key)
            notes = [f"It is set in {job.origins[key]}."] if key in job.origins else []
            if isinstance(value, str) and _NUMBER_OR_FLAG.fullmatch(value):
                notes.append(f"{value!r} is text here: remove the quotes, or use oc.decode.")
            raise UsageError(" ".join([str(error), *notes])) from None

    def job(self, overrides: Sequence[str], number: int = 0) -> Composed:
        """Compose the job with this number in its sweep. Options that it does not have are noted."""
        tree = self.tree(overrides)
        with _explained():
            own = self._sort(overrides, tree)
            merged = tree.merge(tuple(own.picks))
            merged = replace(merged, choices=dict(merged.choices))  # the job notes its access scheme there
            job = Composed(origins=dict(merged.origins), folders=tree.module_folders)
            config = self._overridden(merged, own, tree, job) | own.texts
            job.typed = {key_of(each): each for each in overrides if key_of(each) not in job.skipped}
            for key in [*map(key_of, own.values), *own.texts]:
                if key in job.origins:
                    job.replaced[key] = job.origins.pop(key)
            for key, value in leaves(config.pop("hydra", {}), "hydra"):
                if key.startswith(f"{_PARAMS}."):
                    job.params[key.removeprefix(f"{_PARAMS}.")] = value
                elif key not in _FOLLOWED:
                    search_path.warn_unused(f"{key} in {merged.origins.get(key, 'the config')}")
            helpers = _helpers(config, f"{plain(merged.config)} {overrides}", job)
            facts: dict[str, dict[str, Any]] = {
                "runtime": {"cwd": str(Path.cwd()), "choices": merged.choices},
                "job": {"name": "pinchcast", "config_name": tree.name, "num": number, "id": str(number)},
            }
            tasks = sorted(each for each in overrides if not re.match(r"hydra[./]", key_of(each)))
            facts["job"]["override_dirname"] = ",".join(each for each in tasks if "${" not in each)
            config = self._resolver.resolve(config, facts)
        job.config = self._named({k: v for k, v in config.items() if k not in helpers}, merged, tree)
        return job

    def _sort(self, overrides: Sequence[str], tree: Tree) -> _Sorted:
        own = _Sorted()
        for override in overrides:
            key, value = key_of(override), value_of(override)
            if key == "experiment":
                _sort_experiment(override, tree, own)
            elif key in schema.TEXT_KEYS:
                own.texts[key] = None if value is None or override.startswith("~") else str(value)
            elif key.startswith("hydra/"):
                search_path.check_plugin(key, value, override)
            elif key.startswith("hydra.") and not key.startswith(_FOLLOWED):
                search_path.warn_unused(override)
            elif key == "access":  # as a value, it also wins over a line `access: noma` in a later file
                if value is not None and not isinstance(value, dict) and "${" not in str(value):
                    tree.check(override, [value])
                own.values.insert(0, override)
            elif tree.is_group(key) and not isinstance(value, dict):
                several = isinstance(value, list) and key not in (*SINGLE_KINDS, "compute")
                if not override.startswith("~"):
                    tree.check(override, value if several else [value])
                own.picks.append(override)
            else:
                own.values.append(override)
        return own

    def _overridden(self, merged: Merged, own: _Sorted, tree: Tree, job: Composed) -> dict[str, Any]:
        config = copy.deepcopy(merged.config)
        written = plain(config)
        for group in (*SINGLE_KINDS, "compute"):
            if group != "access" and not isinstance(written.get(group, {}), dict):
                raise not_a_choice(group, written[group], job.origins.get(group))
        options = Options(config, merged.choices, tree, self._functions)
        try:
            options.settle_baselines()
        except UsageError as error:
            path = job.origins.get(str(error).partition("=")[0])
            raise UsageError(f"{error} It is set in {path}." if path else str(error)) from None
        options.settle_access()
        for override in own.values:
            head = re.split(r"[.\[]", key := key_of(override))[0]
            if head == "baseline" or (head in (*KINDS, "compute") and key != head):
                try:
                    options.set(override)
                except NotHere as error:
                    job.skipped[key] = str(error)
            elif head == "hydra":
                apply(config, forced(override))
            elif head in config.keys() or override.startswith("+"):  # noqa: SIM118 (`in` skips ???)
                apply(config, override)
            else:
                schema.check_key(head, text_of(override))
                apply(config, forced(override))
            options.settle_access()
        options.check_names()
        return plain(config)

    def _named(self, config: dict[str, Any], merged: Merged, tree: Tree) -> dict[str, Any]:
        """Add the names of the chosen files, and put in the functions that were given."""
        if not config.get("algo"):
            raise UsageError(
                f"The config {tree.name} names no algorithm. Start it with `defaults: [config, _self_]`, or "
                f"set algo= to one of: {', '.join(tree.options('algo'))}."
            )
        scenario = merged.choices.get("scenario")
        if (written := config.get("scenario", scenario)) != scenario:
            # What --cfg prints names its scenario, and also holds all that the scenario sets.
            keys = tree.alone("scenario", written) if tree.has("scenario", written) else {}
            if scenario or not isinstance(written, str) or not keys.keys() <= config.keys():
                origins = {key.partition(".")[0]: path for key, path in merged.origins.items()}
                raise not_a_choice("scenario", written, origins.get("scenario"))
        nodes = [("baseline", name, node) for name, node in config.get("baseline", {}).items()]
        for kind in SINGLE_KINDS:
            if isinstance(config.get(kind), dict):
                config[kind] = {"name": merged.choices.get(kind) or kind, **config[kind]}
                nodes.append((kind, merged.choices.get(kind), config[kind]))
        for kind, name, node in nodes:
            if isinstance(node, dict) and node.get("_target_") == search_path.GIVEN:
                node["_target_"] = self._functions[f"{kind}/{name}"]
        return {"scenario": scenario, **config}


def _sort_experiment(override: str, tree: Tree, own: _Sorted) -> None:
    """``experiment`` is both a group of the user's and the name of the MLflow experiment."""
    slot, name = slot_of(override), value_of(override)
    if slot == "~experiment":
        own.picks.append(override)
    elif slot == "+experiment":
        names = [each.strip() for each in name[1:-1].split(",")] if str(name).startswith("[") else [name]
        tree.check(override, names)
        own.picks.append(f"{slot}={names!r}" if len(names) > 1 else f"{slot}={names[0]!r}")
    elif slot == "experiment" and name is None and tree.is_group("experiment"):
        own.picks.append("~experiment")
    else:
        own.texts["experiment"] = None if name is None else str(name)
        if slot == "experiment" and tree.has("experiment", name):
            own.picks.append(f"{slot}={name!r}")
        elif slot == "experiment" and (files := tree.options("experiment")):
            message = "%s only names the MLflow experiment: it is none of the experiment files, %s."
            log.warning(message, override, ", ".join(files))


def _helpers(config: dict[str, Any], text: str, job: Composed) -> set[str]:
    """The top-level keys that pinchcast does not have. Each must serve an interpolation in ``text``."""
    extra = {key: value for key, value in config.items() if key not in (*schema.KEYS, *KINDS)}
    for key, value in leaves(extra):
        if is_referred_to(key, text):
            continue
        path, (head, _, rest) = job.origins.get(key), key.partition(".")
        if path and rest.partition(".")[0] in schema.KEYS:
            raise UsageError(
                f"{path} sets {key}, which no job reads: to set {rest}, put `# @package _global_` on its "
                "first line, and the key at its top level."
            )
        try:
            schema.check_key(key if rest else head, value)
        except UsageError as error:
            raise UsageError(f"In {path}, {error}" if path else str(error)) from None
    return set(extra)


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    """Turn the errors of Hydra and OmegaConf into one line."""
    try:
        yield
    except UsageError:
        raise
    except RecursionError:
        raise UsageError("A config file includes itself: remove it from the `defaults:` list.") from None
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        text = re.split(r"Config search path:|\s+(?:reference|object)_type=", str(error))[0]
        cause = f": {str(error.__cause__).splitlines()[0]}" if text.startswith("Error merging") else ""
        text = " ".join(f"{text}{cause}".split()).replace(" full_key:", ", in")
        raise UsageError(f"The config cannot be composed: {text}") from None
