"""Typed settings: one declaration gives a key its default, its range, its help text and its check."""

import contextlib
import dataclasses
import difflib
import enum
import functools
import inspect
import json
import math
import numbers
import pathlib
import types
import typing
from collections.abc import Iterable
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
import numpy.typing

from pinchcast.errors import UsageError

Kind = TypeVar("Kind", bound=type)


@dataclasses.dataclass(frozen=True)
class Range:
    """Closed limits for a number, used as ``Annotated[int, Range(1, 10)]``."""

    low: float
    high: float

    def __str__(self) -> str:
        return f"from {self.low:.15g} to {self.high:.15g}"


Count = Annotated[int, Range(1, 10**7)]  # of layouts
Seed = Annotated[int, Range(0, 2**63 - 1)]


def setting(default: Any, help: str, key: str | None = None, neutral: bool = True) -> Any:
    """A dataclass field that ``--help`` explains. ``key`` is its name in a config, if that differs.

    A ``neutral`` default stays out of the config hash, so a new key changes no hash that exists.
    """
    return dataclasses.field(default=default, metadata={"help": help, "key": key, "neutral": neutral})


def declared(kind: Any) -> dict[str, dataclasses.Field[Any]]:
    """The settings of a dataclass, by their config keys."""
    fields = (field for field in dataclasses.fields(kind) if "help" in field.metadata)
    return {field.metadata["key"] or field.name: field for field in fields}


def values_of(instance: Any) -> dict[str, Any]:
    """The values of those settings."""
    return {key: getattr(instance, field.name) for key, field in declared(instance).items()}


def takes_keys(kind: Kind) -> Kind:
    """Let a dataclass's constructor take each setting by its config key, and list them in its docstring."""
    names, plain = {key: field.name for key, field in declared(kind).items()}, kind.__init__  # type: ignore[misc]

    @functools.wraps(plain)
    def construct(self: Any, *values: Any, **named: Any) -> None:
        renamed = {names[key]: named.pop(key) for key in list(named) if names.get(key, key) != key}
        plain(self, *values, **(named | renamed))

    kind.__init__ = construct  # type: ignore[misc]
    listed = "".join(f"    {key}: {field.metadata['help']}\n" for key, field in declared(kind).items())
    kind.__doc__ = f"{inspect.getdoc(kind)}\n\nArgs:\n{listed}"
    return kind


def check_fields(instance: Any) -> None:
    """Convert every setting of a frozen dataclass to its annotated type, or raise a UsageError."""
    for key, field in declared(instance).items():
        object.__setattr__(instance, field.name, convert(key, getattr(instance, field.name), field.type))


def convert(key: str, value: Any, kind: Any) -> Any:
    """Return ``value`` as ``kind``, so that ``30`` and ``30.0`` mean the same."""
    try:
        return _convert(value, kind)
    except (TypeError, ValueError, OverflowError):
        shown = "null" if value is None else str(value)
        shown = shown if len(shown) <= 60 else shown[:57] + "..."
        raise UsageError(f"{key}={shown} is not valid: give {allowed_values(kind)}.") from None


def finite_array(name: str, value: Any, kind: type, finite: bool = True) -> np.ndarray:
    """Return a copy of ``value`` in double precision. ``kind`` is ``float`` or ``complex``."""
    try:
        array = np.array(value, complex)
    except (TypeError, ValueError):
        raise UsageError(f"{name} is not an array of numbers: give numbers, in rows of one length.") from None
    if finite and not np.isfinite(array).all():
        raise UsageError(f"{name} holds NaN or infinity: give finite numbers.")
    if kind is float and array.imag.any():
        raise UsageError(f"{name} holds complex numbers: give real ones.")
    return array.real.copy() if kind is float else array


def suggest(word: str, choices: Iterable[str], cutoff: float = 0.6, listed: str = "") -> str:
    """Name the nearest choice, if its similarity reaches ``cutoff``, and say where all are ``listed``.

    By default, the answer lists them itself. A choice that only adds a unit, as Pt_dbm does to Pt, is near.
    """
    by_lower = {choice.lower(): choice for choice in sorted(choices)}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=cutoff)
    near += [choice for choice in by_lower if choice.startswith(f"{word.lower()}_")]
    listed = listed or "Choose from: " + ", ".join(by_lower.values()) + "."
    return f"Did you mean {by_lower[near[0]]}? {listed}" if near else listed


def describe(values: dict[str, Any]) -> str:
    """Keys and values as one would type them."""
    typed = {key: "null" if value is None else value for key, value in values.items()}
    return " ".join(
        f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}" for key, value in typed.items()
    )


def flatten(config: dict[str, Any], prefix: str = "") -> dict[str, str]:
    """A config with dotted keys, and values as one would type them."""
    params: dict[str, str] = {}
    for key, value in config.items():
        if isinstance(value, dict) and value:
            params |= flatten(value, f"{prefix}{key}.")
        else:
            whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
            params[prefix + str(key)] = (
                value if isinstance(value, str) else json.dumps(int(value) if whole else value)
            )
    return params


def _convert(value: Any, kind: Any) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        value = _convert(value, arguments[0])
        if isinstance(limits := arguments[1], Range) and not limits.low <= value <= limits.high:
            raise TypeError
        return value
    if origin in (typing.Union, types.UnionType):
        for option in arguments:
            with contextlib.suppress(TypeError, ValueError):
                return _convert(value, option)
        raise TypeError
    if origin in (list, tuple) and arguments:
        if isinstance(value, str | dict):
            raise TypeError
        if origin is tuple and arguments[-1] is not Ellipsis:
            return tuple(_convert(each, item) for each, item in zip(value, arguments, strict=True))
        return origin(_convert(each, arguments[0]) for each in value)
    if origin is dict and arguments:
        return {key: _convert(each, arguments[1]) for key, each in dict(value).items()}
    if np.ndarray in (kind, origin) or origin is np.typing.NDArray:
        return value if isinstance(value, np.ndarray) else _array(value)
    if kind in (complex, pathlib.Path) or isinstance(kind, enum.EnumType):
        return kind(value)
    if kind in (int, float):
        return _number(value, kind)
    if origin is Literal and value not in arguments:
        raise TypeError
    if kind in (bool, str, type(None)) and not isinstance(value, kind):
        raise TypeError
    return value


def _array(value: Any) -> np.ndarray:
    array = np.array(value)
    if array.dtype.kind not in "biufc":
        raise TypeError
    return array


def _number(value: Any, kind: type) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise TypeError
    if kind is int and value != math.floor(value):
        raise TypeError
    return kind(value) + 0  # adding zero turns -0.0 into 0.0


def allowed_values(kind: Any) -> str:
    """The values of a type in words, such as "a whole number from 1 to 10"."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        return f"{allowed_values(arguments[0])} {arguments[1]}"
    if origin in (typing.Union, types.UnionType):
        return ", or ".join(allowed_values(option) for option in arguments)
    if origin is tuple and arguments[-1] is not Ellipsis:
        return f"a list [{', '.join(map(allowed_values, arguments))}]"
    if isinstance(kind, enum.EnumType):
        return "one of " + ", ".join(str(each.value) for each in list[Any](kind))
    if origin in (list, tuple):
        return f"a [list], each entry {allowed_values(arguments[0])}"
    if origin is Literal:
        return "one of " + ", ".join(map(str, arguments))
    names = {int: "a whole number", float: "a number", bool: "true or false", str: "text", type(None): "null"}
    names |= {np.ndarray: "a [list] of numbers", pathlib.Path: "a path", complex: "a number such as 1+2j"}
    return names.get(origin or kind, str(kind))
