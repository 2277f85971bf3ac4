"""The group ``compute``: where chunks run."""

import dataclasses
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pinchcast.errors import UsageError
from pinchcast.settings import Range, convert, suggest

_NAME = r"\w[\w.,+@:/-]*", "a name of letters, digits and _ . , + @ : / -"
_SIZE = r"(?i)(?=[0.]*[1-9])(\d+(?:\.\d+)?) ?([KMGT])(?:i?B)?"  # to SLURM, a size of zero is a whole node
_DEFAULT_BYTES_PER_CORE = 2 * 2**30  # enough for most jobs, and little enough for most nodes
# These go into a job script, so each must have its form: a pattern, and how to say it.
_FORMS = {
    "memory": (_SIZE, "a size above zero with its unit, such as 8GB or 3900M"),
    "walltime": (
        r"\d+-\d+(:\d+){0,2}|\d+(:\d+){1,2}",  # no plain number, since YAML turns 30:00 into 1800
        "hours:minutes:seconds, minutes:seconds or days-hours, in quotes in a YAML file, such as '02:00:00'",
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
            raise UsageError(f"compute.{unused[0]} is not an option of compute={compute.backend}: drop it.")
        return compute

    @property
    def has_scheduler(self) -> bool:
        """Whether the workers belong to a Dask scheduler that the user runs."""
        return self.backend == "dask" and bool(self.address)

    @property
    def job_bytes(self) -> int:
        """The memory of one SLURM job. As SLURM does, it counts in whole MB, and 1 GB is 1024 MB."""
        if not (size := re.fullmatch(_SIZE, self.memory or "")):
            return _DEFAULT_BYTES_PER_CORE * self.cores
        return 2**20 * math.ceil(float(size[1]) * 1024 ** ("KMGT".index(size[2].upper()) - 1))

    def config(self) -> dict[str, Any]:
        """The keys that its backend has."""
        keys = dataclasses.asdict(self)
        if self.backend == "slurm":
            return {key: value for key, value in keys.items() if key != "address"}
        return {"backend": self.backend, "address": self.address}


KEYS = ("compute", *(f"compute.{field.name}" for field in dataclasses.fields(Compute)[1:]))
