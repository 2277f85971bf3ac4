"""Turns the keywords of ``pinchcast.sweep`` and ``pinchcast.run`` into overrides."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pinchcast.config import plugins
from pinchcast.config.composition.merge import KINDS
from pinchcast.config.composition.overrides import key_of, tidy, written
from pinchcast.config.fingerprint.origin import Function
from pinchcast.config.schema import TEXT_KEYS
from pinchcast.errors import UsageError


def as_overrides(
    overrides: Sequence[str], keywords: Mapping[str, Any]
) -> tuple[list[str], dict[str, Function]]:
    """All overrides, and the functions among them by paths such as ``algo/NAME``.

    A list is swept, except that the baselines in a list run together.
    """
    overrides = tidy(overrides)
    functions: dict[str, Any] = {}
    for key, value in keywords.items():
        if key in map(key_of, overrides):
            raise UsageError(f"{key} is given twice: put all of its values in one list, as {key}=[...].")
        if isinstance(value, str) and key not in TEXT_KEYS:
            overrides.append(f"{key}={value}")
            continue
        values = list(value) if _several(value) else [value]
        if not values and key != "baseline":
            raise UsageError(f"{key}=[] leaves the sweep with no jobs: give a value, or leave out {key}.")
        if key in KINDS:
            named = _named(key, values)
            functions |= {f"{key}/{name}": each for name, each in named.items() if callable(each)}
            values = [list(named) or ["none"]] if key == "baseline" else list(named)
        try:
            overrides.append(f"{key}={','.join(map(written, values))}")
        except UsageError as error:
            raise UsageError(f"In {key}, {error}") from None
    return overrides, functions


def _several(value: Any) -> bool:
    return (
        isinstance(value, Iterable) and not isinstance(value, str | Mapping) and getattr(value, "ndim", 1) > 0
    )


def _named(kind: str, values: list[Any]) -> dict[str, Any]:
    """Names, functions, and mappings from names to functions, each by its name."""
    named: dict[str, Any] = {}
    for value in values:
        own = value
        if not isinstance(value, Mapping):
            own = {plugins.name_of(value) if callable(value) else value: value}
        for name, each in own.items():
            is_valid = isinstance(name, str) and ("/" not in name if callable(each) else each is value)
            if not is_valid:
                raise UsageError(
                    f"{kind}={value!r} is not valid: give names, functions, or {{'NAME': function}}, and "
                    f"options as overrides such as '{kind}.OPTION=1'."
                )
            if named.setdefault(name, each) != each:
                raise UsageError(f"Two values of {kind} are called {name}: name one as {{'NAME': function}}.")
    return named
