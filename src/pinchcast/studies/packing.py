"""Gathers pins with the users, source files and data that they need, as the files of one folder."""

import ast
import dataclasses
import importlib.metadata
import itertools
import os
import re
from hashlib import sha256
from pathlib import Path
from typing import Any

from pinchcast.config import identity, plugins, schema
from pinchcast.config.fingerprint import source
from pinchcast.config.job import Job
from pinchcast.errors import UsageError
from pinchcast.formats.userfile import read_users
from pinchcast.studies import pins
from pinchcast.studies.pins import Reference
from pinchcast.tracking.naming import run_name

LARGEST_DATA_MB = 100  # of one option
_SYSTEM_PATH = re.compile(r"/tmp/?|/(dev|proc|sys|usr)\b.*")  # these are alike on every machine
_README, _REQUIREMENTS = Path("README.md"), Path("requirements.txt")
_INTRODUCTION = f"""# Results of pinchcast

Each command below computes one result again, and compares it with the authors' numbers in `{pins.PACKED}`.
Run it in this folder. It runs the Python files that are here, so read them first.
The answer is "identical", "within tolerance" (usual on another machine) or "different".
`{_REQUIREMENTS}` has the authors' versions of pinchcast and the libraries.
"""


class Pack:
    """The content of a packed folder."""

    def __init__(self) -> None:
        self.references: dict[str, Reference] = {}  # by hash
        self._files: dict[Path, bytes] = {}
        self._imports: set[str] = set()
        self._private = {Path.home(), Path.cwd()}  # folders that no packed file may name

    def add(self, reference: Reference, job: Job | None, users: Path | None) -> None:
        """Add one result. ``job`` is None if only the program that made the result can build it."""
        config, left_out = pins.portable(reference.config), list[str]()
        if users:
            config["users"] = f"users/{identity.digest(users.read_text('ascii'))}.csv"
            self._files[Path(config["users"])] = users.read_bytes()
        loaded = {str(plugin): plugin for plugin in job.plugins} if job else {}
        for kind, name, body in plugins.in_config(config):
            who, homes = f"{kind}={name}", {Path(): Path()}
            if plugins.needs_its_program(body):
                left_out.append(f"the code of {who}, which comes from a notebook's cell or a script")
            sources = loaded[who].origin.files() if job else {}
            places = {path: _place_of(module, path) for module, path in sources.items()}
            homes |= {path.parent: place.parent for path, place in places.items()}
            if not plugins.is_built_in(kind, body.get("_target_")):
                for key in sorted(body.keys() - {"name", "_target_"}):
                    body[key] = self._with_data(body[key], homes, left_out)
            for path, place in places.items():
                self._add_source(path, place, left_out)
        moved = job and schema.build(config, read=lambda name: read_users(str(users))).job
        self.references[reference.hash] = dataclasses.replace(
            reference,
            source="the packed result",
            label=" ".join(run_name(moved).split()) if moved else "only its numbers are here",
            config=config,
            packed_hash=identity.config_hash(moved) if moved else "",
            left_out=[f"Not included: {what}." for what in dict.fromkeys(left_out)],
        )

    def files(self) -> dict[Path, bytes]:
        """Every file by its place in the folder. Refuses one that names a folder of this machine."""
        providers, lines = importlib.metadata.packages_distributions(), [_INTRODUCTION]
        libraries = self._imports - {place.parts[0].partition(".")[0] for place in self._files}
        names = {"pinchcast", *(name for module in libraries for name in providers.get(module, ()))}
        versions = {name: importlib.metadata.version(name) for name in sorted(names)}
        for each in self.references.values():
            versions |= each.environment
            lines.append(f"    pinchcast reproduce {each.hash}  # {each.label}")
            lines += (f"    # {sentence}" for sentence in each.left_out)
        required = [f"# Python {versions.pop('python', '')} on {versions.pop('cpu', '')}"]
        required += (f"{name}=={version}" for name, version in versions.items())
        files = self._files | {Path(pins.PACKED): pins.as_text(self.references.values()).encode()}
        for place, text in ((_README, lines), (_REQUIREMENTS, required)):
            files[place] = "".join(f"{line}\n" for line in text).encode()
        for folder, place in itertools.product(sorted(self._private), files):
            if _mentions(files[place], folder):
                raise UsageError(
                    f"{place} holds the path {folder} of this machine, so nothing was packed. Remove "
                    "the path, or give it to the plug-in as an option, and run the job again."
                )
        return files

    def _add_source(self, path: Path, place: Path, left_out: list[str]) -> None:
        """Add a module, and note the libraries and the files that its text names."""
        self._files[place] = path.read_bytes()
        self._private.add(path.parent)
        self._imports |= {name.partition(".")[0] for name in source.read(path).imports}
        for node in ast.walk(ast.parse(self._files[place])) if path.suffix == ".py" else ():
            if isinstance(node, ast.Constant) and isinstance(text := node.value, str):
                if os.path.isabs(text) and os.path.exists(text) and not _SYSTEM_PATH.fullmatch(text):
                    self._private.add(Path(text))
                named = any(os.path.isfile(home / text) for home in (Path(), path.parent))
                if named and not {Path(text), place.parent / text} & self._files.keys():
                    left_out.append(f"{Path(text).name}, which {place.as_posix()} names but no option does")

    def _with_data(self, value: Any, homes: dict[Path, Path], left_out: list[str]) -> Any:
        """Add the files that an option names, and return the option as it reads in the packed folder.

        ``homes`` has each folder from which a relative path may start, with its place in the pack.
        """
        if isinstance(value, dict):
            return {key: self._with_data(item, homes, left_out) for key, item in value.items()}
        if isinstance(value, list):
            return [self._with_data(item, homes, left_out) for item in value]
        if not isinstance(value, str) or not (given := Path(os.path.expanduser(value))).name:
            return value
        home = next((home for home in homes if os.path.exists(home / given)), Path())
        path, outside = (home / given).absolute(), bool(given.anchor) or ".." in given.parts
        if not outside and not os.path.exists(path):
            return value
        contents = _contents(path)
        if outside or given in (_README, _REQUIREMENTS):
            digest = identity.digest({str(part): sha256(data).hexdigest() for part, data in contents.items()})
            given = Path("data", digest, path.resolve().name)
            value = given.as_posix() + "/" * value.endswith(("/", os.sep))
        if not contents:
            left_out.append(f"{given.name}, as it is missing, over {LARGEST_DATA_MB} MB, or a parent folder")
        self._files |= {homes[home] / given / part: data for part, data in contents.items()}
        return value


def _mentions(content: bytes, path: Path) -> bool:
    """Whether a file spells out a path other than the root, with either kind of slash."""
    spelled = re.escape(os.fsencode(path.as_posix())).replace(b"/", rb"[/\\]+")
    return bool(path.name and re.search(rb"(?<![\w.])" + spelled + rb"(?![\w-])", content))


def _place_of(module: str, path: Path) -> Path:
    """Where a module's file must lie to be imported by that name."""
    parts = module.split(".")
    return Path(*(parts if path.name.startswith("__init__.") else parts[:-1]), path.name)


def _contents(path: Path) -> dict[Path, bytes]:
    """A file, or a folder's files that are not hidden, by their paths from it. Empty if it is too much."""
    if Path.cwd().is_relative_to(path.resolve()):
        return {}
    parts = [each.relative_to(path) for each in (path, *path.rglob("*")) if each.is_file()]
    parts = [part for part in parts if not any(name.startswith((".", "__pycache__")) for name in part.parts)]
    if sum((path / part).stat().st_size for part in parts) > LARGEST_DATA_MB * 1e6:
        return {}
    return {part: (path / part).read_bytes() for part in parts}
