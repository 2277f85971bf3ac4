"""Finds an algorithm, a channel or a baseline, and types its options from its signature."""

import copy
import functools
import importlib
import inspect
import json
import sys
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import yaml

from pinchcast import bundled
from pinchcast.config import provenance
from pinchcast.errors import UsageError
from pinchcast.settings import convert, suggest
from pinchcast.solvers.contract import Traits

Kind = Literal["algo", "channel", "baseline"]
Function = Callable[..., Any]


@dataclass(frozen=True)
class Plugin:
    """A function with all of its options. It can be sent to workers."""

    kind: Kind
    name: str
    target: str  # module.function
    options: dict[str, Any]  # plain data, for the config and the hash
    code: str  # the fingerprint of all code that decides its numbers
    reusable: bool = True  # false if that code cannot be known
    folders: tuple[str, ...] = ()  # where a plugged-in module may be
    given: Function | None = field(default=None, repr=False)  # a function handed over from Python
    objects: dict[str, Any] = field(default_factory=dict, repr=False)  # the options that are not plain data

    def __str__(self) -> str:
        return f"{self.kind}={self.name}"

    @property
    def function(self) -> Function:
        """What ``target`` names."""
        return self.given or _import(str(self), self.target, self.folders)

    @property
    def traits(self) -> Traits:
        """What the function declares about itself."""
        return getattr(self.function, "traits", Traits())

    def call(self, *inputs: Any) -> Any:
        """Call the function, with options that it is free to change."""
        return self.function(*inputs, **copy.deepcopy(self.options | self.objects))

    def code_here(self) -> str:
        """The fingerprint of the code that this process would run."""
        return provenance.numerical_code() if self.given else provenance.code_for(self.function)


def load(
    kind: Kind, name: str, target: Any, options: Mapping[str, Any], folders: tuple[str, ...] = ()
) -> Plugin:
    """The plug-in whose ``target`` is ``module.function``, or a function itself."""
    given = target if callable(target) else None
    if given is not None:
        target = ".".join(_place(given))
    elif not isinstance(target, str) or not all(target.partition(".")):
        raise UsageError(f"{kind}={name} has _target_={target}: give module.function in its YAML file.")
    function = given or _import(f"{kind}={name}", target, folders)
    values = _typed(kind, name, function, options)
    plain = {key: _plain(value) for key, value in values.items()}
    return Plugin(
        kind=kind,
        name=name,
        target=target,
        options=plain,
        code=provenance.numerical_code() if given else provenance.code_for(function),
        reusable=given is None,
        folders=folders,
        given=given,
        objects={key: value for key, value in values.items() if repr(value) != repr(plain[key])},
    )


def from_python(kind: Kind, chosen: str | Function, options: Mapping[str, Any]) -> Plugin:
    """A built-in plug-in by its name, or any function."""
    if callable(chosen):
        return load(kind, _place(chosen)[1].strip("<>"), chosen, options)
    if not isinstance(chosen, str) or chosen not in built_in(kind):
        raise UsageError(f"{kind}={chosen} is unknown. {suggest(str(chosen), built_in(kind))}")
    described = dict(built_in(kind)[chosen])
    return load(kind, chosen, described.pop("_target_"), {**described, **options})


@functools.cache
def built_in(kind: Kind) -> dict[str, dict[str, Any]]:
    """The ``_target_`` and options of each bundled plug-in of a kind, by its name."""
    folder = bundled.folder("conf") / kind

    def read(name: str) -> dict[str, Any]:
        body = yaml.safe_load((folder / f"{name}.yaml").read_bytes())
        parents = [read(parent) for parent in body.pop("defaults", ()) if parent != "_self_"]
        for level in (kind, name):  # the file's package may lie above its own keys
            body = body[level] if isinstance(body.get(level), dict) else body
        return {key: value for layer in (*parents, body) for key, value in layer.items()}

    found = {path.stem: read(path.stem) for path in sorted(folder.glob("*.yaml"))}
    return {name: body for name, body in found.items() if "_target_" in body}


def _place(function: Any) -> tuple[str, str]:
    """The module and the name of a function, of the one inside a partial, or of an object's class."""
    while isinstance(function, functools.partial) and not hasattr(function, "__name__"):
        function = function.func
    named = function if hasattr(function, "__name__") else type(function)
    return getattr(named, "__module__", None) or "__main__", named.__name__


def _import(who: str, target: str, folders: tuple[str, ...]) -> Function:
    module, _, name = target.rpartition(".")
    if module not in sys.modules:
        plugged = not module.startswith("pinchcast.")
        previous = sys.dont_write_bytecode
        if plugged:
            sys.path.extend(folder for folder in folders if folder not in sys.path)
            # Cached bytecode would hide an edit that keeps the file's size within the same second.
            sys.dont_write_bytecode = True
        try:
            importlib.import_module(module)
        except Exception as error:
            raise UsageError(
                f"{who} has _target_={target}, which cannot be imported: {type(error).__name__}: {error}. "
                "The module must be installed, in the working folder, or beside its YAML file."
            ) from error
        finally:
            sys.dont_write_bytecode = previous
    function = getattr(sys.modules[module], name, None)
    if not callable(function):
        raise UsageError(f"{who} has _target_={target}, but {module} has no function {name}.")
    return function


def _typed(kind: Kind, name: str, function: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The given options and the function's defaults, converted to its annotations."""
    prefix = f"baseline.{name}" if kind == "baseline" else kind
    inputs = 2 if getattr(function, "traits", Traits()).batched else 1
    parameters = list(inspect.signature(function).parameters.values())[inputs:]
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    try:
        hints = typing.get_type_hints(function, include_extras=True)
    except (NameError, TypeError):
        hints = {}
    options = {key: p.default for key, p in named.items() if p.default is not p.empty and _is_data(p.default)}
    for key, value in given.items():
        if key not in named and not any(p.kind is p.VAR_KEYWORD for p in parameters):
            mend = suggest(str(key), named) if named else "It has none."
            raise UsageError(f"{prefix}.{key}={value} is not an option of {kind}={name}. {mend}")
        if isinstance(value, list) and isinstance(options.get(key), np.ndarray):
            value = np.array(value)
        options[key] = convert(f"{prefix}.{key}", value, hints.get(key, Any))
    for key, parameter in named.items():
        if parameter.default is parameter.empty and key not in options:
            raise UsageError(f"{kind}={name} needs {prefix}.{key}: set it in its YAML file.")
    return options


def _is_data(value: Any) -> bool:
    try:
        json.dumps(value, allow_nan=False, default=lambda array: array.tolist())
    except (TypeError, ValueError, AttributeError):
        return False
    return True


def _plain(value: Any) -> Any:
    """What stands for an option in the config and the hash."""
    if _is_data(value):
        return json.loads(json.dumps(value, default=lambda array: array.tolist()))
    return f"<{_place(value)[1]}>"
