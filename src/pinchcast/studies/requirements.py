"""What a reviewer installs: the text of a pack's requirements.txt."""

import importlib.metadata
import statistics
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from pinchcast.config.fingerprint import provenance
from pinchcast.studies.pins import Reference

_DECISIVE = ("python", *provenance.NUMERICAL_LIBRARIES)  # their versions can move a number


@dataclass(frozen=True)
class Requirements:
    """The file's text, the Python that it is for, and sentences about what it cannot give."""

    text: str
    python: str  # such as 3.12
    notes: list[str]


def of(references: Sequence[Reference], imports: Collection[str], program: str) -> Requirements:
    """For these results, the libraries that their plug-ins import, and the wheel named ``program``.

    The numerical libraries get the versions that computed the most results, which are known to fit together.
    The others get those of this machine, which are known to fit the wheel.
    """
    providers, here, notes = importlib.metadata.packages_distributions(), provenance.environment(), []
    libraries = {name for module in imports for name in providers.get(module, ())} - {"pinchcast", *here}
    used = [tuple(each.environment.get(key, here[key]) for key in _DECISIVE) for each in references]
    versions = here | dict(zip(_DECISIVE, statistics.mode(used), strict=True))
    for name in sorted(libraries):
        version = importlib.metadata.version(name)
        if provenance.installed_from(name):  # in the registry, that name may be a stranger's
            notes.append(f"Not included: {name} {version}, which came from a file or URL. Install it too.")
        else:
            versions[name] = version

    packed = {key: versions[key] for key in _DECISIVE} | {"pinchcast": provenance.code_version()}
    hashes: dict[str, list[str]] = {}  # by the sentence about them
    for each in references:
        then = packed | each.environment
        if others := [f"{key} {then[key]} (not {packed[key]})" for key in packed if then[key] != packed[key]]:
            hashes.setdefault(", ".join(others), []).append(each.hash)
    notes += (f"Computed with {others}: {', '.join(names)}." for others, names in hashes.items())

    python, lines = versions.pop("python"), [f"./{program}"]
    del versions["cpu"]
    for name, version in versions.items():
        public, _, build = version.partition("+")  # the registry has no build such as 2.13.0+cpu
        lines.append(f"{name}=={public}" + f"  # the authors had {version}" * bool(build))
    return Requirements("".join(f"{line}\n" for line in lines), ".".join(python.split(".")[:2]), notes)
