"""Finds the keys that a user has set, but that have no effect. The command line and Python share it."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

from pinchcast.config.job import Sampling
from pinchcast.model.system import System
from pinchcast.settings import declared

# Keys that the hash leaves out, although they may have done their work, or that have a warning of their own.
_APPLIED = ("origin", "noise_dbm")


def unused_keys(
    given: Mapping[str, Any], decisive: Collection[str], origins: Mapping[str, str]
) -> Iterator[str]:
    """A warning for each ``given`` key that differs from its default, but is not ``decisive`` for any job.

    ``origins`` names the file that set a key, if there is one.
    """
    for key, field in (declared(System) | declared(Sampling)).items():
        if key not in (*decisive, *_APPLIED) and given.get(key, field.default) != field.default:
            where = f" in {origins[key]}" if key in origins else ""
            yield f"{key}={given[key]}{where} has no effect with the other settings. See --help {key}."
