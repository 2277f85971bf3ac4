"""Merges the files that Hydra's defaults list names, and remembers which user's file set each key."""

import functools
import logging
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra._internal.defaults_list import DefaultsList, create_defaults_list
from hydra.core.default_element import ResultDefault
from hydra.core.utils import setup_globals
from hydra.errors import ConfigCompositionException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pinchcast import bundled
from pinchcast.config.composition.overrides import key_of, parse
from pinchcast.config.composition.search_path import Repository
from pinchcast.config.plugins import SINGLE_KINDS
from pinchcast.errors import UsageError
from pinchcast.settings import suggest

KINDS = (*SINGLE_KINDS, "baseline")
log = logging.getLogger("pinchcast")


@dataclass(frozen=True)
class Merged:
    """A config before the overrides of single values."""

    config: DictConfig
    choices: dict[str, Any]  # the file or files chosen from each group
    origins: dict[str, str]  # the file behind each dotted key, if it is a user's


def leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """The dotted keys of nested mappings, with their values."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from leaves(item, f"{key}.{name}" if key else str(name))
    else:
        yield key, value


def plain(config: Any, resolve: bool = False) -> Any:
    """A config as plain data, with its interpolations as they were written unless told to ``resolve``."""
    return OmegaConf.to_container(config, resolve=resolve) if OmegaConf.is_config(config) else config


class Tree:
    """The bundled ``conf``, then the given folders, ``hydra.searchpath`` and ``./conf``."""

    def __init__(
        self, folders: Sequence[str], name: str, searchpath: Any, functions: Collection[str]
    ) -> None:
        if not OmegaConf.has_resolver("now"):
            setup_globals()
        here = ["conf"] if Path("conf").is_dir() else []
        self.name, self._files = name, Repository([*folders, *here], functions)
        if (primary := self._files.load_config(name)) is None:
            raise UsageError(
                f"--config-name {name} is in none of the config folders: put it in ./conf, or add "
                f"--config-dir. {suggest(name, self.options(''))}"
            )
        if searchpath is None:
            searchpath = plain(OmegaConf.select(primary.config, "hydra.searchpath"), resolve=True)
        if searchpath is not None:
            if not isinstance(searchpath, list) or not all(isinstance(each, str) for each in searchpath):
                raise UsageError(f"hydra.searchpath={searchpath} is not valid: give a list, as [file://DIR].")
            self._files = Repository([*folders, *searchpath, *here], functions)
            for source in self._files.sources[1:]:
                if not source.available():
                    log.warning("hydra.searchpath names %s, which does not exist: correct it.", source.path)
        self.merge = functools.cache(self._merge)  # jobs that pick the same files share them

    @functools.cached_property
    def module_folders(self) -> tuple[str, ...]:
        """Where the module of a plug-in may be."""
        places = [Path.cwd()]
        for folder in self._files.folders:
            places += [*(folder / kind for kind in KINDS), folder, folder.parent]
        outside = (place for place in places if not place.is_relative_to(bundled.PACKAGE))
        return tuple(dict.fromkeys(map(str, outside)))

    def options(self, group: str) -> list[str]:
        """The names in a config group."""
        return [name for name in self._files.get_group_options(group) if name != "_dummy_empty_config_"]

    def is_group(self, key: str) -> bool:
        """Whether a key picks files."""
        return self._files.group_exists(key.partition("@")[0])

    def has(self, group: str, name: object) -> bool:
        """Whether a group has a file of that name."""
        return isinstance(name, str) and self._files.config_exists(f"{group}/{name}")

    def check(self, override: str, names: Sequence[object]) -> None:
        """Refuse an override that picks a file which is not there."""
        group = key_of(override).partition("@")[0]
        for name in names:
            if self.has(group, name):
                continue
            misnamed = [path for folder in self._files.folders for path in (folder / group).glob("*.*")]
            for path in misnamed:
                if path.name.partition(".")[0] == str(name):
                    mend = "quote its name" if path.name == f"{name}.yaml" else f"rename it to {name}.yaml"
                    raise UsageError(f"{override} does not find {path}: {mend}.")
            known = self.options(group)
            mend = suggest(str(name), known) if known else f"There is no conf/{group}/{name}.yaml."
            raise UsageError(f"{override} is unknown. {mend}")

    def alone(self, group: str, name: object) -> dict[str, Any]:
        """What one file of a group sets, without the main config."""
        return plain(self.merge((f"+{group}='{name}'",), primary=False).config)

    def _merge(self, picks: tuple[str, ...], primary: bool = True, skip_missing: bool = False) -> Merged:
        listed = self._defaults(list(picks), primary, skip_missing)
        parents = {entry.config_path: entry.parent for entry in listed.defaults}
        config = OmegaConf.create()
        setters: dict[str, tuple[ResultDefault, str, Any]] = {}  # the keys of users' files
        for entry in listed.defaults:
            loaded = self._files.load_config(str(entry.config_path))
            assert loaded is not None
            body = plain(loaded.config)
            if not (body or loaded.defaults_list or loaded.provider == "main"):
                log.warning("%s sets nothing, so the defaults apply.", loaded.path)
            for level in reversed([part for part in self._package(entry, parents).split(".") if part]):
                body = {level: body}
            if not isinstance(body, dict):
                raise UsageError(f"{loaded.path} holds a list: write `key: value` lines instead.")
            for key, value in leaves(body):
                if key == "hydra.searchpath" and not entry.primary:
                    raise UsageError(f"{loaded.path} sets hydra.searchpath: move it to the main config.")
                if value == "???":
                    continue
                if (group := key.rpartition(".")[0]) in setters and setters[group][2] is not None:
                    _, path, written = setters[group]
                    raise not_a_choice(group, written, path)
                if key in setters and setters[key][2] != value:
                    earlier, path, _ = setters[key]
                    if loaded.provider == "main" or earlier.config_path in _above(entry, parents):
                        log.warning(
                            "%s in %s is not used, because %s comes later in the defaults list and sets it "
                            "to %s.",
                            *(key, path, entry.config_path, value),
                        )
                if loaded.provider != "main":
                    setters[key] = (entry, loaded.path, value)
                elif key in setters and setters[key][2] != value:
                    del setters[key]
            try:
                config.merge_with(body)
            except (OmegaConfBaseException, TypeError) as error:
                raise UsageError(
                    f"{loaded.path} does not fit the files before it: {str(error).splitlines()[0]}. Choose a "
                    "group's files in the defaults list, as in `- override /baseline: [massive, hybrid]`."
                ) from None
        OmegaConf.set_struct(config, True)
        origins = {key: path for key, (_, path, _) in setters.items()}
        return Merged(config=config, choices=_choices(listed), origins=origins)

    def _defaults(self, picks: list[str], primary: bool, skip_missing: bool) -> DefaultsList:
        """Hydra's defaults list. A group that the list does not have yet needs no plus."""
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*Defaults list is missing `_self_`")
                name = self.name if primary else None
                return create_defaults_list(self._files, name, list(map(parse, picks)), False, skip_missing)
        except ConfigCompositionException as error:
            absent = re.search(r"No match in the defaults list.\nTo append .* use \+([^=]+)=", str(error))
            if not absent:
                raise
            added = [f"+{pick}" if pick.startswith(f"{absent[1]}=") else pick for pick in picks]
            if added == picks:
                raise
            return self._defaults(added, primary, skip_missing)

    def _package(self, entry: ResultDefault, parents: dict[Any, Any]) -> str:
        """Each baseline goes under its own name, and with it the files that it builds on."""
        if entry.package != "baseline":
            return entry.package or ""
        owner = None
        for path in (entry.config_path, *_above(entry, parents)):
            loaded = self._files.load_config(path) if path and path.startswith("baseline/") else None
            keys = set(loaded.config) if loaded and isinstance(loaded.config, DictConfig) else set()
            if "_target_" in keys or (loaded and loaded.defaults_list and keys - {*self.options("baseline")}):
                owner = Path(str(path).removesuffix(".yaml")).name
        if owner and "." in owner:
            raise UsageError(f"The name of baseline={owner} cannot have a dot: rename its YAML file.")
        return f"baseline.{owner}" if owner else "baseline"


def not_a_choice(group: str, value: Any, path: str | None) -> UsageError:
    """The error for a line such as ``algo: ao``, which sets a value where the user meant to choose a file."""
    return UsageError(
        f"`{group}: {value}` in {path or 'the config'} chooses no file: write "
        f"`- override /{group}: NAME` under `defaults:` in an experiment file or the main config."
    )


def _above(entry: ResultDefault, parents: dict[Any, Any]) -> list[str]:
    """The files that brought this one in, nearest first."""
    chain: list[str] = []
    parent = entry.parent
    while parent and parent not in chain:
        chain.append(parent)
        parent = parents.get(parent)
    return chain


def _choices(listed: DefaultsList) -> dict[str, Any]:
    """Hydra notes the choice of a group only if it is one name, given as ``group: name``."""
    named: dict[str, list[str]] = {}
    for entry in listed.defaults:
        group, _, name = str(entry.config_path).removesuffix(".yaml").partition("/")
        if name and not (entry.parent or "").startswith(f"{group}/"):
            named.setdefault(group, []).append(name)
    return listed.overrides.known_choices | {group: "+".join(names) for group, names in named.items()}
