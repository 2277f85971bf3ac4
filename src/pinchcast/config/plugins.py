"""Finds a plug-in of any kind, and types its options from its signature."""

import copy
import functools
import inspect
import json
import logging
import math
import re
import sys
import types
import typing
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import yaml

from pinchcast import bundled
from pinchcast.config.fingerprint import reach
from pinchcast.config.fingerprint.origin import Function, Origin, imported
from pinchcast.errors import UsageError
from pinchcast.model.outcome import Outcome
from pinchcast.model.users import Layouts
from pinchcast.settings import convert, suggest
from pinchcast.solvers.contract import Antennas, Design, Problem, Traits

Kind = Literal["algo", "channel", "objective", "access", "baseline"]
SINGLE_KINDS = ("algo", "channel", "objective", "access")  # a job has one of each
_STAND_IN = re.compile(r"[\w.]*<\w+ [0-9a-f]{12}>")
# The traits that the pipeline reads, by the kind of plug-in.
_OF_EVERY_KIND = ("uses_L", "releases_gil", "check", "neutral", "hardware")
_OF_ONE_KIND = {
    "algo": ("batched", "grid", "work", "lacks", "off_grid"),
    "baseline": ("batched", "grid", "work", "lacks"),
    "channel": ("lacks", "passive", "obstacles"),
    "objective": ("label", "unit", "lower_is_better", "form", "variables", "reads_design", "warm_start"),
    "access": ("extra_beams", "variables"),
}
_MAY_LACK = {
    "algo": ("groups", "robust", "statistical", "channel", "objective", "uplink", "general", "band"),
    "baseline": ("retune", "design", "band"),
    "channel": ("band",),
}
log = logging.getLogger("pinchcast")


@dataclass(frozen=True)
class Plugin:
    """A function with all of its options. It can be sent to workers."""

    kind: Kind
    name: str
    target: str  # module.function
    _options: dict[str, Any]
    origin: Origin = field(repr=False, compare=False)

    def __str__(self) -> str:
        return f"{self.kind}={self.name}"

    @property
    def options(self) -> dict[str, Any]:
        """A copy of the options as plain data, for the config, the hash and the callbacks in ``traits``."""
        return copy.deepcopy(self._options)

    @property
    def function(self) -> Function:
        """The function that ``target`` names."""
        return self.origin.get()[0]

    @property
    def traits(self) -> Traits:
        """What the function declares about itself."""
        return getattr(self.function, "traits", Traits())

    @property
    def unused_traits(self) -> list[str]:
        """The traits that are set, although this kind of plug-in does not use them."""
        used, default = (*_OF_EVERY_KIND, *_OF_ONE_KIND[self.kind]), vars(Traits())
        given = [name for name, value in vars(self.traits).items() if value != default[name]]
        unread = [word for word in self.traits.lacks if word not in _MAY_LACK.get(self.kind, ())]
        return [name for name in given if name not in used] + [f"lacks={word!r}" for word in unread]

    @property
    def code(self) -> str:
        """The fingerprint of all code that decides its numbers."""
        return self.origin.code

    @property
    def off_grid(self) -> bool:
        """Whether it places antennas between the L grid points."""
        return self.traits.off_grid or not self.traits.uses_L(self.options)

    @property
    def changed_options(self) -> dict[str, Any]:
        """The options whose values differ from those that the plug-in's name stands for."""
        parameters = inspect.signature(self.function).parameters
        usual = {key: _plain(p.default) for key, p in parameters.items() if _is_data(p.default)}
        usual |= built_in(self.kind).get(self.name, {})
        return {key: value for key, value in self.options.items() if key not in usual or value != usual[key]}

    def call(self, *inputs: Any) -> Any:
        """Call the function with copies of its inputs and options, which it is free to change."""
        function, values = self.origin.get()
        if not self.origin.is_built_in:
            inputs = tuple(map(_with_own_arrays, inputs))
        return function(*inputs, **{key: _copy(value) for key, value in values.items()})


def load(
    kind: Kind, name: str, target: Any, options: Mapping[str, Any], folders: tuple[str, ...] = ()
) -> Plugin:
    """The plug-in whose ``target`` is ``module.function``, or a function itself."""
    who = f"{kind}={name}"
    for value in (target, *options.values()):
        if isinstance(value, str) and _STAND_IN.fullmatch(value):
            raise UsageError(
                f"{who} was given {value} from Python, which is not stored: run that Python program again."
            )
    if callable(target):
        _refuse_class(who, target)
        function, (module, label) = target, _place(target)
        named = getattr(sys.modules.get(module), label, None) is function
        target = f"{module}.{label if named else _stand_in(function)}"
    elif isinstance(target, str) and all(target.partition(".")):
        function = function_of(who, target, folders)
        for key, value in options.items():
            if isinstance(value, float) and not math.isfinite(value):
                raise UsageError(f"{_prefix(kind, name)}.{key}={value} is not valid: give a finite number.")
    else:
        raise UsageError(f"{who} has _target_={target}: give module.function in its YAML file.")
    values = _typed(kind, name, function, options)
    # A value that was converted to a path or the like is recorded as it was given.
    recorded = values | {key: given for key, given in options.items() if not _is_data(values[key])}
    opaque = {key: value for key, value in recorded.items() if not _is_data(value)}
    return Plugin(
        kind=kind,
        name=name,
        target=target,
        _options={key: _plain(value) for key, value in recorded.items()},
        origin=Origin(who, target, folders, function, values, opaque),
    )


def function_of(who: str, target: str, folders: tuple[str, ...]) -> Function:
    """The function that a ``_target_`` names. The error for a class or a method says what to write."""
    try:
        function = imported(who, target, folders)
    except UsageError:
        module, _, owner = target.rpartition(".")[0].rpartition(".")
        _refuse_class(who, getattr(sys.modules.get(module), owner, None))
        raise
    _refuse_class(who, function)
    return function


def _refuse_class(who: str, target: Any) -> None:
    if inspect.isclass(target) and not issubclass(target, Design | Antennas):
        raise UsageError(
            f"{who} names the class {target.__name__} or a method of it, but a plug-in is a function: write "
            "one at the top level of the module that takes the options, builds the object and calls it."
        )


def from_python(kind: Kind, chosen: str | Function, options: Mapping[str, Any]) -> Plugin:
    """A built-in plug-in by its name, or any function."""
    if callable(chosen):
        return load(kind, name_of(chosen), chosen, options)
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


def is_built_in(kind: Kind, target: Any) -> bool:
    """Whether a ``_target_`` is that of a bundled plug-in."""
    return any(target == body["_target_"] for body in built_in(kind).values())


def in_config(config: Mapping[str, Any]) -> list[tuple[Kind, str, dict[str, Any]]]:
    """The kind, name and keys of each plug-in that a resolved config gives by more than its name."""
    found: list[Any] = [(kind, config.get(kind)) for kind in SINGLE_KINDS]
    found = [(kind, body.get("name", kind), body) for kind, body in found if isinstance(body, dict)]
    baselines = config["baseline"] if isinstance(config.get("baseline"), dict) else {}
    return found + [("baseline", name, body) for name, body in baselines.items() if isinstance(body, dict)]


def needs_its_program(described: Any) -> bool:
    """Whether a part of a config stands for something that only one notebook or script has."""
    if isinstance(described, dict | list):
        return any(map(needs_its_program, described.values() if isinstance(described, dict) else described))
    return isinstance(described, str) and (
        described.startswith("__main__.") or bool(_STAND_IN.fullmatch(described))
    )


def name_of(function: Function) -> str:
    """The name under which a function from Python runs."""
    return _place(function)[1].strip("<>")


def _place(function: Any) -> tuple[str, str]:
    """The module and the name of a function, of the one inside a partial, or of an object's class."""
    while isinstance(function, functools.partial) and not hasattr(function, "__name__"):
        function = function.func
    named = function if hasattr(function, "__name__") else type(function)
    return getattr(named, "__module__", None) or "__main__", named.__name__


def options_of(function: Any) -> tuple[dict[str, inspect.Parameter], bool]:
    """The parameters that follow a plug-in's inputs, by name, and whether it takes any other keyword."""
    inputs = 2 if getattr(getattr(function, "traits", None), "batched", False) else 1
    parameters = list(inspect.signature(function).parameters.values())[inputs:]
    named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    return named, any(p.kind is p.VAR_KEYWORD for p in parameters)


def _prefix(kind: Kind, name: str) -> str:
    return f"baseline.{name}" if kind == "baseline" else kind


def _typed(kind: Kind, name: str, function: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The given options and the function's defaults, converted to its annotations."""
    prefix = _prefix(kind, name)
    named, takes_any = options_of(function)
    options = {key: p.default for key, p in named.items() if p.default is not p.empty and _is_data(p.default)}
    for key, value in given.items():
        if key not in named and not takes_any:
            mend = suggest(str(key), named) if named else "It has none."
            raise UsageError(f"{prefix}.{key}={value} is not an option of {kind}={name}. {mend}")
        default = options.get(key)
        if isinstance(default, np.ndarray | np.generic | tuple) and _plain(value) == _plain(default):
            continue  # a config cannot say which type it was
        if isinstance(default, np.ndarray) and isinstance(value, list):
            value = np.array(value)
        hint = _hint(f"{prefix}.{key}", function, named.get(key))
        if _has_target(value) and (typing.get_origin(hint) or hint) not in (dict, Mapping):
            raise UsageError(
                f"{prefix}.{key} has a _target_ of its own, which pinchcast does not build: give plain "
                "options and build the object in your function, or annotate the option as a dict."
            )
        unset = value is None and key in named and named[key].default is None
        options[key] = None if unset else convert(f"{prefix}.{key}", value, hint)
    for key, parameter in named.items():
        if parameter.default is parameter.empty and key not in options:
            raise UsageError(f"{kind}={name} needs {prefix}.{key}: set it in its YAML file.")
    return options


def _hint(key: str, function: Any, parameter: inspect.Parameter | None) -> Any:
    """One option's type. Each is resolved alone, since another may be imported only for type checkers."""
    if parameter is None or parameter.annotation is parameter.empty:
        return Any
    module = sys.modules.get(_place(function)[0], types)
    names = getattr(inspect.unwrap(function), "__globals__", vars(module))
    alone: Any = types.SimpleNamespace(__annotations__={key: parameter.annotation})
    try:
        return typing.get_type_hints(alone, names, include_extras=True)[key]
    except (NameError, AttributeError, TypeError, SyntaxError) as error:
        log.warning(
            "%s is passed on unchecked, because its type annotation cannot be read (%s). Import that type "
            "at the top of the plug-in's module.",
            key,
            error,
        )
        return Any


def _has_target(value: Any) -> bool:
    if isinstance(value, dict):
        return "_target_" in value or _has_target(list(value.values()))
    return isinstance(value, list) and any(map(_has_target, value))


def _is_data(value: Any) -> bool:
    try:
        json.dumps(value, allow_nan=False, default=lambda array: array.tolist())
    except (TypeError, ValueError, AttributeError):
        return False
    return True


def _plain(value: Any) -> Any:
    """What stands for an option in the config and the hash."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict) and all(type(key) in (str, int, float, bool) for key in value):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return (
        json.loads(json.dumps(value, default=lambda a: a.tolist())) if _is_data(value) else _stand_in(value)
    )


def _stand_in(value: Any) -> str:
    """A name, derived from the content, for a value that cannot be written in a config."""
    return f"<{name_of(value)} {reach.of(value).content}>"


def _with_own_arrays(value: Any) -> Any:
    """A plug-in's input, with a copy of each array. ``Links`` and ``Reception`` have their own already."""
    if isinstance(value, np.ndarray):
        return value.copy(order="K")  # the order in memory decides how fast a reduction is
    if not isinstance(value, (Outcome, Problem, Layouts)):
        return value
    copied = object.__new__(type(value))  # a search makes thousands, and the constructor is much slower
    vars(copied).update({key: _with_own_arrays(each) for key, each in vars(value).items()})
    return copied


def _copy(value: Any) -> Any:
    try:
        return copy.deepcopy(value)
    except (TypeError, RuntimeError):  # such as a module, an open file or a tensor with a history
        return value
