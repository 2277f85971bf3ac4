"""Hydra: from command-line overrides to checked requests.

A sweep is expanded by Hydra's sweeper and composed whole before anything runs. So a typo in its last job
is caught at once, and editing a YAML file later changes nothing.
"""

import copy
import functools
import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.utils import create_config_search_path
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from hydra.version import setbase
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pinchcast import bundled
from pinchcast.config import schema
from pinchcast.errors import UsageError
from pinchcast.formats.userfile import read_users
from pinchcast.settings import suggest

MAX_JOBS = 10_000
log = logging.getLogger("pinchcast")


def key_of(override: str) -> str:
    """The key that an override sets."""
    return override.partition("=")[0].lstrip("+~")


def expand(overrides: Sequence[str]) -> list[list[str]]:
    """One list of overrides for each job of a sweep. The last key changes fastest."""
    jobs: list[list[str]] = [[]]
    for override in overrides:
        if "=" not in override and not override.startswith("~"):
            raise UsageError(f"{override} is not of the form key=value; see --help.")
        if key_of(override) in schema.TEXT_KEYS and not re.search(r"=\s*['\"]", override):
            key, _, text = override.partition("=")  # a file name need not obey Hydra's grammar
            whole = key != "users" or Path(text).is_file()
            choices = [f"{key}={each}" for each in ([text] if whole else text.split(","))]
        else:
            choices = _choices(override)
        if len(jobs) * len(choices) > MAX_JOBS or not choices:
            raise UsageError(f"{override} leaves the sweep with no jobs, or over the limit of {MAX_JOBS:,}.")
        jobs = [[*job, choice] for job in jobs for choice in choices]
    return jobs


def _choices(override: str) -> list[str]:
    parsed = _parse(override)
    if not parsed.is_sweep_override():
        return [override]
    if not parsed.is_discrete_sweep():
        raise UsageError(f"{override} is a continuous range: list the values, or use range(start,stop,step).")
    if any(count >= MAX_JOBS for count, _ in zip(range(MAX_JOBS + 1), parsed.sweep_iterator(), strict=False)):
        return []
    return [job[0] for job in BasicSweeper.split_arguments([parsed], None)[0]]


@functools.cache
def _parse(override: str) -> Override:
    try:
        return OverridesParser.create().parse_overrides([override])[0]
    except HydraException as error:
        raise UsageError(
            f"{override} cannot be read ({str(error).splitlines()[0]}): write key=value, and quote a value "
            "that holds spaces or brackets."
        ) from None


class Composer:
    """Composes configs from the bundled ``conf``, then the user's folders, then ``./conf``."""

    def __init__(self, config_dirs: Sequence[str] = (), config_name: str = "config") -> None:
        for folder in config_dirs:
            if not Path(folder).is_dir():
                raise UsageError(f"--config-dir {folder} is not a folder.")
        folders = [bundled.folder("conf"), *map(Path, config_dirs), Path("conf")]
        self.folders = list(dict.fromkeys(folder.resolve() for folder in folders if folder.is_dir()))
        self._name, self._read = config_name, functools.cache(read_users)
        setbase("1.3")
        search_path = create_config_search_path(str(self.folders[0]))
        for extra in self.folders[1:]:
            search_path.prepend("user", f"file://{extra}", anchor="schema")  # Hydra wants its schema last
            for path in extra.glob("*/*.yaml"):
                built_in = self.folders[0] / path.relative_to(extra)
                if built_in.exists() and built_in.read_bytes() != path.read_bytes():
                    log.warning("%s is not used, because a built-in config has its name: rename it.", path)
        self._loader, self._base = ConfigLoaderImpl(search_path), functools.cache(self._load)

    @property
    def module_folders(self) -> tuple[str, ...]:
        """Where the module of a plugged-in algorithm may be."""
        near = (place for folder in self.folders for place in (folder / "algo", folder, folder.parent))
        outside = (place for place in (Path.cwd(), *near) if not place.is_relative_to(bundled.PACKAGE))
        return tuple(dict.fromkeys(map(str, outside)))

    def options(self, group: str) -> list[str]:
        """The names in a config group."""
        return sorted({path.stem for folder in self.folders for path in (folder / group).glob("*.yaml")})

    def request(self, overrides: Sequence[str]) -> schema.Request:
        """Compose and check one job."""
        typed = [key_of(override) for override in overrides]
        return schema.build(self.compose(overrides), typed, self.module_folders, self._read)

    def compose(self, overrides: Sequence[str]) -> dict[str, Any]:
        """The plain config of one job."""
        texts: dict[str, str | None] = {}
        for_hydra = []
        for override in overrides:
            key, text = key_of(override), override.partition("=")[2]
            if key in schema.TEXT_KEYS:  # kept from Hydra, which would read 1e3 as a number and expand ${...}
                quoted = text.startswith(("'", '"'))
                texts[key] = (
                    str(_parse(override).value()) if quoted else None if text in ("", "null") else text
                )
            elif re.match(r"hydra[./]", key) and key != "hydra.searchpath":
                log.warning("%s is not used: Hydra composes the jobs, and pinchcast runs them.", override)
            else:
                self._check(override)
                for_hydra.append(override)
        try:
            groups = tuple(override for override in for_hydra if self._picks_files(key_of(override)))
            own, choices = copy.deepcopy(self._base(groups))
            values = [_parse(override) for override in for_hydra if override not in groups]
            self._loader._apply_overrides_to_config(values, own)
            config: Any = OmegaConf.to_container(own, resolve=True, throw_on_missing=True)
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
            raise UsageError(self._explain(error, for_hydra)) from None
        if not isinstance(config.get("algo"), dict):
            raise UsageError(f"The config names no algorithm. Set algo= to one of: {self.options('algo')}.")
        config["algo"] = {"name": choices.get("algo") or "algo", **config["algo"]}
        return {"scenario": choices.get("scenario"), **config, **texts}

    def _picks_files(self, key: str) -> bool:
        return key.startswith("hydra") or bool(self.options(key.partition("@")[0]))

    def _load(self, groups: tuple[str, ...]) -> tuple[DictConfig, dict[str, str]]:
        """The config and the group choices. Hydra is slow, so jobs that pick the same files share them."""
        composed = self._loader.load_configuration(self._name, list(groups), RunMode.RUN, from_shell=False)
        keys = [str(key) for key in composed if key != "hydra"]
        own = OmegaConf.masked_copy(composed, keys)
        OmegaConf.set_struct(own, True)
        return own, dict(composed.hydra.runtime.choices)

    def _check(self, override: str) -> None:
        key, value = key_of(override), _parse(override).value()
        if key in schema.GROUPS:
            for name in value if isinstance(value, list) and key == "baseline" else [value]:
                if name not in (options := self.options(key)):
                    raise UsageError(f"{override} is unknown. {suggest(str(name), options)}")
        elif not self._picks_files(key):
            schema.check_key(key.split(".")[0], override.partition("=")[2])

    def _explain(self, error: Exception, overrides: list[str]) -> str:
        """Hydra's advice for an unknown option is to append it with a plus, which would not help."""
        message = " ".join(str(error).split("\n")[: 1 if isinstance(error, MissingConfigException) else 4])
        if found := re.search(r"Could not override '(algo|compute)\.([^']+)'", message):
            group, option = found.groups()
            typed = next(override for override in overrides if key_of(override) == f"{group}.{option}")
            known = self.compose([override for override in overrides if key_of(override) == group])[group]
            names = [name for name in known if name not in ("name", "_target_", "backend")]
            mend = suggest(option, names) if names else "It has none."
            return f"{typed} is not an option of {group}={known.get('name') or known['backend']}. {mend}"
        return f"The config cannot be composed: {message}"
