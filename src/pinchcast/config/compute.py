"""The group ``compute``: where chunks run."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pinchcast.errors import UsageError
from pinchcast.settings import Range, convert, suggest

_NAME = r"\w[\w.,+@:/-]*", "a name of letters, digits and _ . , + @ : / -"
# These go into a job script, so each must have its form: a pattern, and how to say it.
_FORMS = {
    "memory": (r"\d+(\.\d+)? ?[MGT](i?B)?", "a size such as 8GB"),
    "walltime": (
        r"(\d+-)?\d+:\d\d:\d\d",
        "hours:minutes:seconds, in quotes in a YAML file, such as '02:00:00'",
    ),
    **dict.fromkeys(("queue", "account", "interface"), _NAME),
}


@dataclass(frozen=True)
class Compute:
    """The backend and its options. The files in ``conf/compute`` explain them."""

    backend: Literal["local", "dask", "slurm"] = "local"
    address: str | None = None
    jobs: Annotated[int, Range(1, 1000)] = 1
    cores: Annotated[int, Range(1, 1024)] = 1
    memory: str | None = None
    walltime: str | None = None
    queue: str | None = None
    account: str | None = None
    interface: str | None = None

    @staticmethod
    def of(config: Mapping[str, Any]) -> "Compute":
        """The checked keys of the group."""
        kinds, values = {field.name: field.type for field in dataclasses.fields(Compute)}, {}
        for key, value in config.items():
            if key not in kinds:
                raise UsageError(f"compute.{key}={value} sets an unknown key. {suggest(key, kinds)}")
            if key in _FORMS and value is not None:
                value, (pattern, form) = str(value), _FORMS[key]
                if not re.fullmatch(pattern, value, re.ASCII):
                    raise UsageError(f"compute.{key}={value!r} is not valid: give {form}.")
            values[key] = convert(f"compute.{key}", value, kinds[key])
        compute = Compute(**values)
        if unused := [key for key in values if key not in compute.config() and values[key] is not None]:
            raise UsageError(f"compute.{unused[0]} is not an option of compute={compute.backend}.")
        return compute

    def config(self) -> dict[str, Any]:
        """The keys that its backend has."""
        keys = dataclasses.asdict(self)
        if self.backend == "slurm":
            return {key: value for key, value in keys.items() if key != "address"}
        return {"backend": self.backend, "address": self.address}


KEYS = ("compute", *(f"compute.{field.name}" for field in dataclasses.fields(Compute)[1:]))
