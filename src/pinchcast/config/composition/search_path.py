"""Where Hydra finds config files: the bundled folder, the user's folders, and functions given in Python."""

import functools
import logging
import posixpath
from collections.abc import Collection, Sequence
from pathlib import Path

from hydra._internal.config_repository import ConfigRepository
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.utils import create_config_search_path
from hydra.core.default_element import GroupDefault
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult
from hydra.version import setbase
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pinchcast import bundled
from pinchcast.config.composition import yaml_file
from pinchcast.errors import UsageError

GIVEN = "<function>"  # the _target_ that stands for a function given in Python
# Files of these groups set top-level keys, so they need no package line.
_GLOBAL = ("scenario/", "experiment/")
log = logging.getLogger("pinchcast")


def warn_unused(setting: str) -> None:
    """Say that one of Hydra's own settings has no effect."""
    log.warning(
        "%s is not used: Hydra composes the jobs, and pinchcast runs them. For parallel work, set n_jobs or "
        "compute=slurm or compute=dask.",
        setting,
    )


def check_plugin(group: str, choice: object, setting: str) -> None:
    """A launcher cannot change the jobs, but a sweeper would."""
    if group == "hydra/sweeper" and choice != "basic":
        raise UsageError(
            f"{setting} is not supported: pinchcast runs every combination, as the basic sweeper does. "
            "List the values after -m, or in hydra.sweeper.params."
        )
    warn_unused(setting)


class _Folder(FileConfigSource):
    def file(self, config_path: str) -> Path:
        return Path(self.path, self._normalize_file_name(config_path))

    def load_config(self, config_path: str) -> ConfigResult:
        path = self.file(config_path)
        data, package = yaml_file.read(path)
        if not isinstance(data, dict | list | None):
            raise UsageError(f"{path} holds no keys: write `key: value`, with a space after the colon.")
        try:
            config = OmegaConf.create({} if data is None else data)
        except OmegaConfBaseException as error:
            raise UsageError(f"{path} cannot be read: {' '.join(str(error).split())}") from None
        if package is None and config_path.startswith(_GLOBAL):
            package = "_global_"
        return ConfigResult(
            provider=self.provider, path=str(path), config=config, header={"package": package}
        )


class _Functions(FileConfigSource):
    """Presents each function as a file such as ``algo/NAME``."""

    def __init__(self, names: Collection[str]) -> None:
        super().__init__("main", "")
        self._names = names

    def load_config(self, config_path: str) -> ConfigResult:
        config = OmegaConf.create({"_target_": GIVEN})
        return ConfigResult(provider=self.provider, path=config_path, config=config, header={"package": None})

    def is_config(self, config_path: str) -> bool:
        return config_path in self._names

    def is_group(self, config_path: str) -> bool:
        return bool(self.list(config_path, ObjectType.CONFIG))

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        return [posixpath.basename(name) for name in self._names if posixpath.dirname(name) == config_path]


class Repository(ConfigRepository):
    """Reads each file once. A result's provider is ``main`` unless the file is a user's."""

    def __init__(self, folders: Sequence[str], functions: Collection[str]) -> None:
        setbase("1.3")
        own = bundled.folder("conf").resolve()
        search_path = create_config_search_path(str(own))
        for folder in folders:
            search_path.prepend("user", folder, anchor="schema")  # Hydra wants its schema last
        super().__init__(search_path)
        files: dict[object, object] = {}
        for source in self.sources:
            if source.scheme() == "file":
                path = Path(source.path).resolve()
                files.setdefault(path, _Folder(source.provider, str(path)))
            elif source.provider != "hydra":
                files[source] = source
        self.sources = [_Functions(functions), *files.values()]  # type: ignore[list-item]
        self.folders = [path for path in files if isinstance(path, Path)]
        self.load_config = functools.cache(self._load)  # type: ignore[method-assign]

    def _load(self, config_path: str) -> ConfigResult | None:
        found = [source for source in self.sources if source.is_config(config_path)]
        if not found:
            return None
        group = posixpath.dirname(config_path)
        result = found[0].load_config(config_path)
        if isinstance(found[0], _Folder):
            for other in found[1:]:
                if isinstance(other, _Folder) and other.provider != "main":
                    _check_hidden(other.file(config_path), result, group)
        written = self._extract_defaults_list(result.path, result.config)
        listed = self._create_defaults_list(result.path, written)
        result.defaults_list = []
        for entry in listed:
            if isinstance(entry, GroupDefault):
                picked = posixpath.join("/", group, entry.group or "")[1:]
                if picked.startswith("hydra/"):
                    check_plugin(picked, entry.value, f"{picked}={entry.value} in {result.path}")
                    continue
            result.defaults_list.append(entry)
        return result


def _check_hidden(hidden: Path, used: ConfigResult, group: str) -> None:
    """Object to a user's file that has the name of another, unless both say the same."""
    if yaml_file.text_of(hidden) == yaml_file.text_of(Path(used.path)):
        return
    if group and used.provider == "main":  # a config.yaml may belong to another Hydra app
        raise UsageError(f"{hidden} has the name of a built-in config: rename it.")
    winner = "a built-in config" if used.provider == "main" else used.path
    log.warning("%s is not used, because %s has its name: rename it.", hidden, winner)
