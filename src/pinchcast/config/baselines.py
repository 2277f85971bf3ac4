"""Turns the value of the key ``baseline`` into the baselines that a job runs."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pinchcast.config import plugins
from pinchcast.config.plugins import Plugin
from pinchcast.errors import UsageError
from pinchcast.model.results import ArrayScores, Scores
from pinchcast.model.system import System
from pinchcast.settings import suggest

Choice = str | Callable[..., Any]
# Hashes depend on the order: the paper's arrays come first, and the rest by name.
PAPERS = ("conventional", "analog", "massive", "hybrid")
_NAME = re.compile(r"[^\W_][\w-]*", re.ASCII)
# Words of the key ``baseline``, and headings beside which tables list the baselines.
_RESERVED = ("all", "none", "rate", "bound", "gap", "gain")
# A baseline's columns and metrics are called NAME_STEM. Metrics may add an ending such as _mean.
_STEMS = (
    *(field.name for field in dataclasses.fields(ArrayScores)),
    *("gain", "misplaced", "misplaced_gain", "outage", "time_ms", "feasible_share"),
)
_OF_PASS = (*_STEMS, *(field.name for field in dataclasses.fields(Scores)), "solver_time_ms")


def choose(
    chosen: Choice | Iterable[Choice] | Mapping[str, Any],
    system: System,
    algorithm: Plugin,
    folders: tuple[str, ...] = (),
) -> tuple[Plugin, ...]:
    """Resolve ``all``, ``none``, names, functions; or a config's names, each with a flag or ``_target_``."""
    entries = dict(chosen) if isinstance(chosen, Mapping) else _entries(chosen)
    if entries.pop("all", False):
        entries = dict.fromkeys(usual(system), True) | entries
    entries.pop("none", None)
    wanted = {name: entry for name, entry in entries.items() if entry is not False}
    found = [_on_the_same_grid(str(name), entry, algorithm, folders) for name, entry in wanted.items()]
    order = [*PAPERS, *sorted(plugin.name for plugin in found)]
    found.sort(key=lambda plugin: order.index(plugin.name))
    _refuse_collisions(plugin.name for plugin in found)
    return tuple(found)


def usual(system: System) -> tuple[str, ...]:
    """The arrays that the paper pairs with this M, as far as they can carry its messages."""
    downlink, one_beam = system.link == "downlink", system.G == 1 or system.superposed
    if system.M > 1:
        return ("conventional", "massive", "hybrid") if downlink else ("conventional", "massive")
    return ("conventional", "analog") if downlink and one_beam else ("conventional",)


def _entries(chosen: Choice | Iterable[Choice]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    if callable(chosen) or not isinstance(chosen, Iterable) or isinstance(chosen, str):
        chosen = [chosen]
    for each in chosen:
        name = plugins.from_python("baseline", each, {}).name if callable(each) else str(each)
        entry = {"_target_": each} if callable(each) else True
        if entries.setdefault(name, entry) != entry:
            raise UsageError(f"Two baselines are called {name}: rename one of the functions.")
    return entries


def _load(name: str, entry: Any, folders: tuple[str, ...]) -> Plugin:
    known = plugins.built_in("baseline")
    if entry is not True and not isinstance(entry, Mapping):
        raise UsageError(
            f"baseline.{name}={entry} is not valid: give true, false, or a file with a _target_."
        )
    options = {} if entry is True else dict(entry)
    if "_target_" not in options:
        if name not in known:
            raise UsageError(f"baseline={name} is unknown. {suggest(name, ('all', 'none', *known))}")
        return plugins.from_python("baseline", name, options)
    if not _NAME.fullmatch(name) or name in _RESERVED:
        raise UsageError(
            f"baseline={name} cannot name columns of results: rename it, with letters, digits, _ and -."
        )
    plugin = plugins.load("baseline", name, options.pop("_target_"), options, folders)
    if name in known and plugin.target != known[name]["_target_"]:
        raise UsageError(f"baseline={name} is the name of a built-in baseline: rename yours.")
    return plugin


def _on_the_same_grid(name: str, entry: Any, algorithm: Plugin, folders: tuple[str, ...]) -> Plugin:
    """Load a baseline. An option ``continuous`` left null says whether the algorithm leaves the grid."""
    baseline = _load(name, entry, folders)
    if baseline.options.get("continuous", False) is not None:
        return baseline
    return _load(name, {**({} if entry is True else entry), "continuous": algorithm.off_grid}, folders)


def _refuse_collisions(names: Iterable[str]) -> None:
    owners = dict.fromkeys(_OF_PASS, "PASS")
    for name in names:
        for result in (f"{name}_{stem}" for stem in _STEMS):
            if result in owners:
                raise UsageError(
                    f"baseline={name} and {owners[result]} would both have a result {result}: "
                    "rename the baseline."
                )
            owners[result] = f"baseline={name}"
