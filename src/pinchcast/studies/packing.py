"""Gathers pins with the program, studies, users, source files and data they need, as one folder's files."""

import ast
import dataclasses
import os
import re
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

import jinja2

from pinchcast.config import identity, plugins, schema
from pinchcast.config.composition import yaml_file
from pinchcast.config.composition.overrides import key_of
from pinchcast.config.fingerprint import modules, provenance, source
from pinchcast.config.job import Job
from pinchcast.formats.userfile import read_users
from pinchcast.studies import data_files, packed_study, pins, requirements, wheel
from pinchcast.studies.added import Data
from pinchcast.studies.pins import Reference
from pinchcast.studies.points import Point
from pinchcast.studies.private_paths import PrivatePaths
from pinchcast.studies.study import Study
from pinchcast.tracking.naming import run_name

_SYSTEM_PATH = re.compile(r"/tmp/?|/(dev|proc|sys|usr)\b.*")  # these are alike on every machine
_README, _REQUIREMENTS = Path("README.md"), Path("requirements.txt")


class Pack:
    """The content of a packed folder."""

    def __init__(self) -> None:
        self.references: dict[str, Reference] = {}  # by hash
        self.commands: dict[str, str] = {}  # each word to give to ``reproduce``, and what it stands for
        self.notes: list[str] = []  # sentences about what is missing or differs
        self.contents: dict[Path, bytes] = {}  # by their places in the folder
        self._imports: set[str] = set()
        self._private = PrivatePaths()

    def add(self, reference: Reference, job: Job | None, users: Path | None) -> None:
        """Add one result. ``job`` is None if only the program that made the result can build it."""
        config, left_out = self._with_plugins(reference.config, job)
        if users:
            config["users"] = f"users/{identity.digest(users.read_text('ascii'))}.csv"
            self.contents[Path(config["users"])] = users.read_bytes()
        moved = job and schema.build(config, read=lambda name, heights: read_users(str(users), heights)).job
        self.references[reference.hash] = packed = dataclasses.replace(
            reference,
            source="the packed result",
            label=" ".join(run_name(moved).split()) if moved else "only its numbers are here",
            config=config,
            packed_hash=identity.config_hash(moved) if moved else "",
            left_out=[f"Not included: {what}." for what in dict.fromkeys(left_out)],
        )
        self.notes += (f"{packed.hash}: {sentence}" for sentence in packed.left_out)

    def add_study(self, study: Study, overrides: Sequence[str], points: dict[Point, str]) -> list[Point]:
        """Add a study whose ``points`` are here already, by hash. Returns them as its figure shows them."""
        for point in points:
            self._private.note(point.request.config["users"] or "")
        shown, rows = [self._private.shown(point) for point in points], []
        for point, name in zip(shown, points.values(), strict=True):
            config, _ = self._with_plugins(point.request.config, point.job)
            users = {key: self.references[name].config.get(key) for key in ("users", "origin")}
            rows.append((name, point, config | users))
        stem = packed_study.stem_of(study)
        self._add_curves(study, stem.parent)
        text = self._private.shortened(yaml_file.text_of(study.path))
        self.contents |= packed_study.files(stem, text, rows)
        keys = [each for each in overrides if re.split("[./]", key_of(each))[0] not in (*pins.LOCAL, "hydra")]
        about = " ".join([f"the study {study.name}", *(["with"] if keys else []), *keys])
        self.commands[stem.parent.as_posix()] = self._private.shortened(about)
        return shown

    def files(self) -> dict[Path, bytes]:
        """Every file by its place in the folder. Refuses one that names a folder of this machine."""
        # A clone's conf/ and experiments/ may hold files of the user's.
        bundle = {path: self._private.shortened(yaml_file.text_of(path)).encode() for path in wheel.bundle()}
        program, content = wheel.build(bundle)
        libraries = self._imports - {place.parts[0].partition(".")[0] for place in self.contents}
        required = requirements.of(list(self.references.values()), libraries, program)
        self.notes += required.notes
        template = Path(__file__).with_name("pack_readme.md").read_text("utf-8")
        readme = jinja2.Template(template, trim_blocks=True, keep_trailing_newline=True).render(
            version=provenance.code_version(),
            source=wheel.source(),
            program=program,
            python=required.python,
            commands={word: " ".join(about.split()) for word, about in self.commands.items()},
            has_studies=any("/" in word for word in self.commands),
            notes=[" ".join(note.split()) for note in self.notes],
        )
        numbers = pins.as_text(self.references.values())
        texts = {Path(pins.PACKED): numbers, _README: readme, _REQUIREMENTS: required.text}
        files = self.contents | {place: text.encode() for place, text in texts.items()}
        self._private.check(files | bundle)
        return files | {Path(program): content}

    def _add_curves(self, study: Study, folder: Path) -> None:
        """Add the points of a study's data files, and the source files of its functions."""
        left_out: list[str] = []
        for number, each in enumerate(study.added):
            if isinstance(each, Data):
                self._private.note(each.source)
                rows = "".join(f"{x!r},{y!r}\n" for x, y in zip(*each.columns, strict=True))
                self.contents[packed_study.data_file(folder, number)] = f"x,y\n{rows}".encode()
            else:
                module = each.source.rpartition(".")[0]
                for name, path in modules.files([module], module.partition(".")[0]).items():
                    self._add_source(path, _place_of(name, path), left_out)
        self.notes += (f"{study.name}: Not included: {what}." for what in dict.fromkeys(left_out))

    def _with_plugins(self, given: dict[str, Any], job: Job | None) -> tuple[dict[str, Any], list[str]]:
        """Add a config's source files and data. Returns it as it reads in the pack, and what is left out."""
        config, left_out = pins.portable(given), list[str]()
        loaded = {str(plugin): plugin for plugin in job.plugins} if job else {}
        for kind, name, body in plugins.in_config(config):
            who, homes = f"{kind}={name}", {Path(): Path()}
            if plugins.needs_its_program(body):
                left_out.append(f"the code of {who}, which comes from a notebook's cell or a script")
            sources = loaded[who].origin.files() if job else {}
            places = {path: _place_of(module, path) for module, path in sources.items()}
            homes |= {path.parent: place.parent for path, place in places.items()}
            if not str(body.get("_target_")).startswith("pinchcast."):
                for key in sorted(body.keys() - {"name", "_target_"}):
                    body[key] = self._with_data(body[key], homes, left_out)
            for path, place in places.items():
                self._add_source(path, place, left_out)
        return config, left_out

    def _add_source(self, path: Path, place: Path, left_out: list[str]) -> None:
        """Add a module, and note the libraries and the files that its text names."""
        self.contents[place] = path.read_bytes()
        self._private.folders.add(path.parent)
        self._imports |= {name.partition(".")[0] for name in source.read(path).imports}
        for node in ast.walk(ast.parse(self.contents[place])) if path.suffix == ".py" else ():
            if isinstance(node, ast.Constant) and isinstance(text := node.value, str):
                if os.path.isabs(text) and os.path.exists(text) and not _SYSTEM_PATH.fullmatch(text):
                    self._private.folders.add(Path(text))
                is_name = Path(text).name.strip(". ") and not _SYSTEM_PATH.fullmatch(text)
                named = is_name and any(os.path.exists(home / text) for home in (Path(), path.parent))
                places = {Path(text), place.parent / text}
                if named and not any(places & {each, *each.parents} for each in self.contents):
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
        if not outside and not os.path.lexists(path):
            return value
        self._private.note(value)
        contents, missing = data_files.read(path)
        left_out += (f"{(given.name / part).as_posix()}, as it {why}" for part, why in missing.items())
        if outside or given in (_README, _REQUIREMENTS, packed_study.FOLDER):
            digest = identity.digest({str(part): sha256(data).hexdigest() for part, data in contents.items()})
            given = Path("data", digest, os.path.basename(os.path.abspath(path)))
            value = given.as_posix() + "/" * value.endswith(("/", os.sep))
        self.contents |= {homes[home] / given / part: data for part, data in contents.items()}
        return value


def _place_of(module: str, path: Path) -> Path:
    """Where a module's file must lie to be imported by that name."""
    parts = module.split(".")
    return Path(*(parts if path.name.startswith("__init__.") else parts[:-1]), path.name)
