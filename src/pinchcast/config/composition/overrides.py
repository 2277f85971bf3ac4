"""Parses overrides such as ``N=4,8`` with Hydra's grammar, and expands them into one list for each job."""

import functools
import itertools
import logging
import math
import os
import re
from collections.abc import Callable, Sequence
from typing import Any

from hydra._internal.grammar import grammar_functions
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Glob, Override, Quote, QuotedString, RangeSweep
from hydra.errors import HydraException

from pinchcast.config.schema import TEXT_KEYS
from pinchcast.errors import UsageError
from pinchcast.formats.userfile import file_of

MAX_JOBS = 10_000
log = logging.getLogger("pinchcast")


def key_of(override: str) -> str:
    """The key that an override sets."""
    return override.partition("=")[0].strip().lstrip("+~")


def text_of(override: str) -> str:
    """An override's value as it was typed."""
    return override.partition("=")[2]


def unquoted(override: str) -> str:
    """An override's value as it was typed, without the quotes around it."""
    return str(value_of(override)) if text_of(override).startswith(("'", '"')) else text_of(override)


def written(value: Any) -> str:
    """One value from Python in Hydra's grammar."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple | range):
        return f"[{','.join(map(written, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{written(item)}" for key, item in value.items()) + "}"
    if isinstance(value, str | os.PathLike):
        text = os.fspath(value)
        plain = re.fullmatch(r"(?!(null|true|false|inf|nan)$)[a-z_]\w*", text, re.ASCII | re.IGNORECASE)
        return text if plain else QuotedString(text, Quote.single).with_quotes()
    if value is None or isinstance(value, bool):
        return str(value).lower().replace("none", "null")
    if isinstance(value, int | float):
        return repr(value)
    raise UsageError(f"{value!r} cannot be written in a config: give numbers, text, or lists of them.")


def value_of(override: str) -> Any:
    """An override's value. A name need not obey Hydra's grammar, which would read 1e3 as a number."""
    text = text_of(override)
    if key_of(override) in TEXT_KEYS and not text.startswith(("'", '"')):
        return None if text in ("", "null") else text
    parsed = parse(override)
    if parsed.is_sweep_override():
        raise UsageError(f"{override} gives several values, but only one can be used here: choose one.")
    return parsed.value()


def is_file(key: str, text: str) -> bool:
    """Whether a text key's value names something that exists, and so must be taken literally."""
    return key != "experiment" and os.path.exists(
        file_of(text) if key == "users" else os.path.expanduser(text)
    )


@functools.cache
def parse(override: str) -> Override:
    """Hydra's reading of an override."""
    parser = OverridesParser.create()
    parser.functions.functions["sort"] = _sort
    try:
        return parser.parse_overrides([override])[0]
    except HydraException as error:
        raise UsageError(
            f"{override} cannot be read ({str(error).splitlines()[0]}): write key=value, and quote a value "
            "that holds spaces or brackets."
        ) from None


def tidy(overrides: Sequence[str]) -> list[str]:
    """The overrides without line endings. Of two for one key the later counts, as in Hydra."""
    kept: dict[str, str] = {}
    latest: dict[str, str] = {}
    for typed in overrides:
        if not isinstance(typed, str) or ("=" not in typed and not typed.startswith("~")):
            raise UsageError(f"{typed} is not of the form key=value; see --help.")
        override = typed.strip("\r\n")
        slot = override if text_of(override).startswith("{") else slot_of(override)  # mappings are merged
        if (earlier := latest.get(slot.removeprefix("++"), override)) != override:
            log.warning("%s is not used, because %s comes after it.", earlier, override)
        kept.pop(slot, None)  # so that it also comes after other spellings of its key
        kept[slot] = latest[slot.removeprefix("++")] = override
    return list(kept.values())


def slot_of(override: str) -> str:
    """An override's key with its prefix."""
    return override.partition("=")[0].strip()


def expand(overrides: Sequence[str], options: Callable[[str], list[str]], multirun: bool) -> list[list[str]]:
    """One list of overrides for each job. The last key changes fastest; ``options`` lists a group's files."""
    axes: list[list[str]] = []
    for override in tidy(overrides):
        axes.append(choices(override, options, multirun))
        if math.prod(map(len, axes)) > MAX_JOBS:
            raise UsageError(f"With {override}, the sweep has over {MAX_JOBS:,} jobs: give fewer values.")
    return [list(job) for job in itertools.product(*axes)]


def choices(override: str, options: Callable[[str], list[str]], multirun: bool) -> list[str]:
    """One override for each value that this one gives. There is at least one."""
    key, text = key_of(override), text_of(override)
    if key in TEXT_KEYS and is_file(key, text):
        return [override]
    if key in TEXT_KEYS and not re.match(r"['\"]|(choice|glob|range|sort|shuffle)\(.*\)$", text):
        names = re.split(r"\s*,\s*(?![^{\[]*[}\]])", text) if multirun or key == "users" else [text]
        return [f"{slot_of(override)}={name}" for name in names] if len(names) > 1 else [override]
    parsed = parse(override)
    if not parsed.is_sweep_override():
        return [override]
    if not parsed.is_discrete_sweep():
        raise UsageError(f"{override} is a continuous range: list the values, or use range(start,stop,step).")
    if parsed.is_hydra_override():
        raise UsageError(f"{override} gives a hydra key several values: give one, or put it in quotes.")
    sweep = parsed._value
    if isinstance(sweep, Glob):
        names = options(parsed.key_or_group)
        if not (values := sweep.filter(names)):
            raise UsageError(f"{override} matches none of the files of {key}: {', '.join(names) or 'none'}.")
    else:
        if isinstance(sweep, RangeSweep) and sweep.step == 0:
            raise UsageError(f"{override} has a step of 0: write range(start,stop,step).")
        is_too_long = isinstance(sweep, RangeSweep) and len(_listed(sweep)) > MAX_JOBS
        if is_too_long or not (values := list(parsed.sweep_string_iterator())):
            raise UsageError(f"{override} must give 1 to {MAX_JOBS:,} values: change its ends or step.")
    return [f"{parsed.get_key_element()}={value}" for value in values]


def _listed(sweep: Any) -> list[Any]:
    values = list(itertools.islice(sweep.range(), MAX_JOBS + 1))
    if values and isinstance(values[-1], float) and math.isclose(values[-1], sweep.stop, rel_tol=1e-12):
        log.warning(
            "Through rounding, Hydra's range includes its end, %g; list the values to choose.", sweep.stop
        )
    return values


def _sort(*args: Any, **keywords: Any) -> Any:
    """Hydra's ``sort``, but on a range's values: its own moves the range, and so changes them."""

    def listed(value: Any) -> Any:
        return ChoiceSweep(list=_listed(value)) if isinstance(value, RangeSweep) else value

    return grammar_functions.sort(*map(listed, args), **{key: listed(each) for key, each in keywords.items()})
