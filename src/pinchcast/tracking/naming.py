"""Builds the readable name under which a run is listed."""

import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

from pinchcast.config import baselines, identity
from pinchcast.config.job import Job, Sampling
from pinchcast.model.system import System
from pinchcast.settings import flatten, values_of
from pinchcast.tracking.store import Record

_LONGEST_VALUE = 32  # characters
_BETWEEN_SETTINGS = re.compile(r" (?=[\w.-]+=)")


def run_name(job: Job, users: str | None = None) -> str:
    """The algorithm, the sizes, and whatever else is not at its default. ``users`` names their file."""
    config, usual = identity.decisive(job), values_of(System()) | values_of(Sampling())
    shown: dict[str, Any] = {key: config[key] for key in ("M", "N", "K")}
    shown |= {key: value for key, value in config.items() if key in usual and value != usual[key]}
    if job.system.subcarriers is None:  # the count that was chosen is in the hash
        shown.pop("subcarriers", None)
    for plugin in job.single_plugins[1:]:
        if plugin.kind in config:
            shown[plugin.kind] = plugin.name
            shown |= {f"{plugin.kind}.{key}": value for key, value in plugin.changed_options.items()}
    if job.baseline_names != baselines.usual(job.system):
        shown["baseline"] = "+".join(job.baseline_names) or "none"
    implied = ("continuous", job.algorithm.off_grid)
    for baseline in job.baselines:
        options = (item for item in baseline.changed_options.items() if item != implied)
        shown |= {f"{baseline.name}.{key}": value for key, value in options}
    if job.users is not None:
        shown["users"] = PurePath(users).name if users else "given"
    pairs = [*flatten(job.algorithm.changed_options).items(), *flatten(shown).items()]
    return " ".join([job.algorithm.name, *(f"{key}={shortened(text)}" for key, text in pairs)])


def swept_first(records: Sequence[Record]) -> list[str]:
    """The runs' names, with the settings in which they differ moved to just after the algorithm."""
    split = [_BETWEEN_SETTINGS.split(record.name) for record in records]
    sized = [set(words) for words in split if {"M", "N", "K"} <= {word.partition("=")[0] for word in words}]
    common = set.intersection(*sized or [set()])
    return [" ".join([first, *sorted(rest, key=common.__contains__)]) for first, *rest in split]


def is_generated(record: Record) -> bool:
    """Whether a run's name says what ``run_name`` says, and nothing else. MLflow does not note a renaming."""
    params, (first, *rest) = record.params, _BETWEEN_SETTINGS.split(record.name)

    def is_setting(word: str) -> bool:
        key, _, text = word.partition("=")
        if key == "baseline":
            return all(name == "none" or f"{name}_rate_mean" in record.metrics for name in text.split("+"))
        values = [params.get(each, "") for each in (key, f"{key}.name", f"algo.{key}", f"baseline.{key}")]
        if key == "users":
            values = ["given", PurePath(values[0]).name]
        return text in [shortened(value) for value in values if value]

    sizes = " ".join(f"{key}={params.get(key)}" for key in ("M", "N", "K"))
    return first == params.get("algo.name") and sizes in record.name and all(map(is_setting, rest))


def shortened(text: str, most: int = _LONGEST_VALUE) -> str:
    """At most that many characters, which end in a digest if some were cut."""
    return text if len(text) <= most else f"{text[: most - 9]}...{identity.digest(text)[:6]}"
