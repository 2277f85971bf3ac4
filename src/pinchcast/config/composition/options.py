"""Hands an option to those plug-ins of a job that have it, and gives each baseline its own mapping."""

import copy
from collections.abc import Mapping
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from omegaconf import DictConfig, open_dict

from pinchcast.config.baselines import PAPERS
from pinchcast.config.composition.merge import Tree, plain
from pinchcast.config.composition.overrides import key_of, parse
from pinchcast.config.composition.search_path import GIVEN
from pinchcast.config.fingerprint.origin import Function
from pinchcast.config.plugins import SINGLE_KINDS, function_of, options_of
from pinchcast.errors import UsageError
from pinchcast.model.system.keys import ACCESS_SCHEMES
from pinchcast.settings import suggest

Functions = Mapping[str, Function]  # by paths such as algo/NAME


class NotHere(UsageError):
    """An option that this job's plug-ins do not have. Another job of the command may."""


def apply(config: DictConfig, override: str) -> None:
    """Change one value as Hydra does."""
    ConfigLoaderImpl._apply_overrides_to_config([parse(override)], config)


def forced(override: str) -> str:
    """The override in the form that sets its key whether or not the config has it."""
    return override if override.startswith("~") else "++" + override.lstrip("+")


class Options:
    """The plug-ins of one job's config, which is changed in place."""

    def __init__(self, config: DictConfig, choices: dict[str, Any], tree: Tree, functions: Functions) -> None:
        self._config, self._choices, self._tree, self._functions = config, choices, tree, functions

    def set(self, override: str) -> None:
        """Apply an override such as ``algo.effort=2``, or raise NotHere."""
        kind, _, rest = key_of(override).partition(".")
        if kind == "baseline":
            self._set_baseline(override, rest)
        else:
            self._set(override, kind, self._choices.get(kind) or kind, self._node(kind), rest)

    def settle_access(self) -> None:
        """Replace the name of an access scheme by its file. That of a built-in one just sets the name."""
        node = self._config._get_node("access", validate_access=False)
        name = None if node is None else node._value()  # as it is written, also if it is an interpolation
        if isinstance(name, str):
            self._choices["access"] = name
            if name not in ACCESS_SCHEMES and self._tree.has("access", name):
                self._config.access = self._tree.alone("access", name).get("access")

    def _node(self, kind: str) -> dict[str, Any]:
        """A plug-in's keys. A built-in access scheme has none."""
        node = self._config._get_node(kind, validate_access=False)
        return plain(node) if isinstance(node, DictConfig) else {}

    def settle_baselines(self) -> None:
        """Replace each flag by its file, and give a loose option to the baselines that have it."""
        written = plain(self._config.get("baseline")) or {}
        names = [written] if isinstance(written, str) else written
        if not isinstance(names, dict | list) or not all(isinstance(name, str) for name in names):
            raise UsageError(f"baseline={written} is not valid: give a name or a list of names.")
        chosen: dict[str, Any] = dict(names) if isinstance(names, dict) else dict.fromkeys(names, True)
        if chosen.get("all"):
            for name in PAPERS:  # refuses a user's file of the same name
                self._tree.alone("baseline", name)
        pending = list(chosen)
        for name in pending:
            value = chosen[name]
            unfilled = value is True or (isinstance(value, dict) and "_target_" not in value)
            if unfilled and name not in ("all", "none") and self._tree.has("baseline", name):
                files = self._tree.alone("baseline", name).get("baseline", {})
                own = files.pop(name, False)
                chosen[name] = own | value if isinstance(own, dict) and isinstance(value, dict) else own
                pending += [other for other in files if other not in chosen]
                chosen = chosen | {other: each for other, each in files.items() if other not in chosen}
        unknown = [name for name in chosen if not self._tree.has("baseline", name)]
        loose = {name: chosen.pop(name) for name in unknown if not _is_plugin(chosen[name])}
        for option, value in loose.items():
            for name in self._takers(f"baseline.{option}={value}", chosen, option):
                chosen[name][option] = copy.deepcopy(value)
        if chosen != written:
            with open_dict(self._config):
                self._config.baseline = chosen

    def check_names(self) -> None:
        """The key ``name`` labels a plug-in. Refuse it where it may mean an option."""
        for kind in SINGLE_KINDS:
            node, chosen = self._node(kind), self._choices.get(kind) or kind
            label = node.pop("name", chosen)
            if label != chosen and "name" in self._known("+", kind, chosen, node, "name"):
                raise UsageError(
                    f"{kind}.name={label} would label {kind}={chosen}, and not reach its function: call the "
                    "option something else."
                )

    def _set_baseline(self, override: str, rest: str) -> None:
        chosen = plain(self._config.get("baseline")) or {}
        name, _, option = rest.partition(".")
        is_name = name in chosen or self._tree.has("baseline", name)
        if not rest or (is_name and not option):
            apply(self._config, forced(override))
            self.settle_baselines()
        elif is_name and not _is_plugin(chosen.get(name)):
            raise NotHere(f"{override} is for a baseline that is not chosen by name: add baseline={name}.")
        elif is_name:
            self._set(override, "baseline", name, chosen[name], option)
        else:
            for taker in self._takers(override, chosen, name):
                named = override.replace("baseline.", f"baseline.{taker}.", 1)
                self._set(named, "baseline", taker, chosen[taker], rest)

    def _takers(self, override: str, chosen: dict[str, Any], option: str) -> list[str]:
        nodes = {name: node for name, node in chosen.items() if _is_plugin(node)}
        known = {name: self._known(override, "baseline", name, node, option) for name, node in nodes.items()}
        if takers := [name for name in known if option in known[name]]:
            return takers
        near = [*self._tree.options("baseline"), *(each for names in known.values() for each in names)]
        mend = suggest(option, (each for each in near if each != "_target_"))
        raise NotHere(f"{override} is neither a baseline nor an option of a chosen one. {mend}")

    def _set(self, override: str, kind: str, name: str, node: dict[str, Any], path: str) -> None:
        option = path.partition(".")[0]
        known = self._known(override, kind, name, node, option)
        if option not in known and option != "name":
            names = [each for each in known if each not in ("name", "_target_", "backend")]
            mend = suggest(option, names) if names else "It has none."
            raise NotHere(f"{override} is not an option of {kind}={name}. {mend}")
        apply(self._config, forced(override) if option not in node or override[0] == "+" else override)

    def _known(self, override: str, kind: str, name: str, node: dict[str, Any], option: str) -> list[str]:
        """A plug-in's options: those in its file, and those that its function names or takes as keywords."""
        target = node.get("_target_")
        if option in node or override.startswith("~"):
            return list(node)
        if not isinstance(target, str) or "${" in target:
            return [*node, option] if override.startswith("+") else list(node)
        if target == GIVEN:
            function = self._functions[f"{kind}/{name}"]
        else:
            function = function_of(f"{kind}={name}", target, self._tree.module_folders)
        named, takes_any = options_of(function)
        if takes_any and (override.startswith("+") or target == GIVEN):
            return [*node, *named, option]
        return [*node, *named]


def _is_plugin(node: Any) -> bool:
    return isinstance(node, dict) and "_target_" in node
