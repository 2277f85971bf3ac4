"""Finds an algorithm, built in or plugged in, and types its options from its signature."""

import importlib
import inspect
import json
import sys
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pinchcast.config import provenance
from pinchcast.errors import UsageError
from pinchcast.settings import convert, suggest
from pinchcast.solvers.contract import Traits

BUILT_IN = ("mm", "ao", "candidate", "anneal", "exhaustive", "fixed", "mm_unscaled")


@dataclass(frozen=True)
class Algorithm:
    """A solver with all of its options. It is sent to workers, which import the solver themselves."""

    name: str
    target: str  # module.function
    options: dict[str, Any]
    code: str  # the fingerprint of all code that decides its numbers
    folders: tuple[str, ...] = ()  # where a plugged-in module may be
    given: Callable[..., Any] | None = field(default=None, repr=False)  # a function handed over from Python

    @property
    def function(self) -> Callable[..., Any]:
        """The solver."""
        return self.given or _import(self.target, self.folders)

    @property
    def traits(self) -> Traits:
        """What the solver declares about itself."""
        return getattr(self.function, "traits", Traits())

    def code_here(self) -> str:
        """The fingerprint of the code that this process would run."""
        return provenance.numerical_code() if self.given else provenance.code_for(self.function)


def from_target(
    name: str, target: Any, options: Mapping[str, Any], folders: tuple[str, ...] = ()
) -> Algorithm:
    """The algorithm that a YAML file in the ``algo`` group describes."""
    if not isinstance(target, str) or not all(target.partition(".")):
        raise UsageError(f"algo={name} has _target_={target}: give module.function in its YAML file.")
    function = _import(target, folders)
    return Algorithm(name, target, _typed(name, function, options), provenance.code_for(function), folders)


def from_python(algo: str | Callable[..., Any], options: Mapping[str, Any]) -> Algorithm:
    """A built-in algorithm by its name, or any function."""
    if callable(algo):
        name = getattr(algo, "__name__", type(algo).__name__)
        typed = {**options, **_typed(name, algo, options, plain=False)}
        return Algorithm(name, f"{algo.__module__}.{name}", typed, provenance.numerical_code(), given=algo)
    if algo not in BUILT_IN:
        raise UsageError(f"algo={algo} is unknown. {suggest(str(algo), BUILT_IN)}")
    if algo == "mm_unscaled":
        return from_target(algo, "pinchcast.solvers.mm.solve", {"scaled": False, **options})
    return from_target(algo, f"pinchcast.solvers.{algo}.solve", options)


def _import(target: str, folders: tuple[str, ...]) -> Callable[..., Any]:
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
                f"algo._target_={target} cannot be imported: {type(error).__name__}: {error}. "
                "The module must be installed, in the working folder, or beside its YAML file."
            ) from error
        finally:
            sys.dont_write_bytecode = previous
    function = getattr(sys.modules[module], name, None)
    if not callable(function):
        raise UsageError(f"algo._target_={target} is not valid: {module} has no function {name}.")
    return function


def _typed(name: str, function: Any, given: Mapping[str, Any], plain: bool = True) -> dict[str, Any]:
    """The given options and the function's defaults, converted to its annotations."""
    inputs = 2 if getattr(function, "traits", Traits()).batched else 1
    parameters = list(inspect.signature(function).parameters.values())[inputs:]
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    try:
        hints = typing.get_type_hints(function, include_extras=True)
    except (NameError, TypeError):
        hints = {}
    for key in given:
        if key not in named and not any(p.kind is p.VAR_KEYWORD for p in parameters):
            mend = suggest(str(key), named) if named else "It has none."
            raise UsageError(f"algo.{key}={given[key]} is not an option of {name}. {mend}")
        if plain and not _is_plain(given[key]):
            raise UsageError(f"algo.{key}={given[key]} is not valid: give finite numbers, text or lists.")
    options = {
        key: p.default for key, p in named.items() if p.default is not p.empty and _is_plain(p.default)
    }
    options.update({key: convert(f"algo.{key}", value, hints.get(key, Any)) for key, value in given.items()})
    for key, parameter in named.items():
        if parameter.default is parameter.empty and key not in options:
            raise UsageError(f"algo={name} needs algo.{key}: set it in its YAML file.")
    return options


def _is_plain(value: Any) -> bool:
    try:
        json.dumps(value, allow_nan=False, default=lambda array: array.tolist())
    except (TypeError, ValueError, AttributeError):
        return False
    return True
