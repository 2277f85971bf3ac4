"""Resolves ``${...}`` in a job's config, and finds the keys that exist only to be referred to."""

import os
import re
from collections.abc import Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf

from pinchcast.config.composition.overrides import is_file
from pinchcast.config.schema import TEXT_KEYS


class Resolver:
    """One command's interpolations; ``${now:...}`` is the same in all of its jobs."""

    def __init__(self) -> None:
        self._cache: dict[str, Any] = OmegaConf.get_cache(OmegaConf.create())

    def resolve(self, config: dict[str, Any], hydra: Mapping[str, Any]) -> dict[str, Any]:
        """The config's values. ``hydra`` holds what ``${hydra:...}`` may ask for."""
        if not re.search(r"\$\{|\?\?\?", repr(config)):
            return config
        names = {key: _name(key, config[key]) for key in TEXT_KEYS if isinstance(config.get(key), str)}
        whole: DictConfig = OmegaConf.create(_without_resolver(config | names) | {"hydra": dict(hydra)})
        OmegaConf.set_cache(whole, self._cache)
        resolved: Any = OmegaConf.to_container(whole, resolve=True, throw_on_missing=True)
        self._cache = OmegaConf.get_cache(whole)
        del resolved["hydra"]
        return resolved | {key: str(resolved[key]) for key in names if isinstance(resolved[key], int | float)}


def is_referred_to(key: str, text: str) -> bool:
    """Whether an interpolation in ``text`` names a dotted key, or a mapping that holds it."""
    parts = key.split(".")
    for dots, name in re.findall(r"\$\{\s*(?:[\w.]+:\s*)?(\.*)([\w.]+)", text):
        named = name.rstrip(".").split(".")
        starts = range(len(parts)) if dots else [0]
        if any(all(a == b for a, b in zip(parts[start:], named, strict=False)) for start in starts):
            return True
    return False


def _name(key: str, text: str) -> str:
    """Escape a name that exists as it is written, and on Windows the backslash before an interpolation."""
    if is_file(key, text):
        return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)
    return re.sub(r"(\\+)\$\{", r"\1\1${", text) if os.sep == "\\" else text


def _without_resolver(value: Any) -> Any:
    """Hydra's resolver reads a global that only its own launcher sets, so point it at the config."""
    if isinstance(value, dict):
        return {key: _without_resolver(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_resolver(item) for item in value]
    return re.sub(r"(?<!\\)\$\{hydra:\s*", "${hydra.", value) if isinstance(value, str) else value
