"""The user's own modules: telling them from libraries, and importing them as their files now are."""

import contextlib
import functools
import importlib
import importlib.machinery
import importlib.util
import sys
import sysconfig
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType

from pinchcast.config.fingerprint import source

trusted = False  # the command line sets it: there, each module is as its import left it
_STANDARD = Path(sysconfig.get_path("stdlib"))
_loaded_from: dict[str, tuple[ModuleType, str]] = {}  # each module, and its source when it was imported
_importing = threading.RLock()


def locate(name: str) -> importlib.machinery.ModuleSpec | None:
    """Where a module is, without importing it."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    parent = name.rpartition(".")[0]
    try:
        if not parent:
            return importlib.util.find_spec(name)
        places = getattr(locate(parent), "submodule_search_locations", None)
        return importlib.machinery.PathFinder.find_spec(name, list(places)) if places else None
    except (ImportError, ValueError, KeyError):
        return None


def is_library(name: str, package: str) -> bool:
    """Whether a module belongs to Python, pinchcast, or an installed package other than ``package``."""
    top = name.partition(".")[0]
    if top in ("pinchcast", "builtins"):
        return True
    if top in (package, "__main__") or (spec := locate(top)) is None:
        return False
    place = spec.origin if spec.has_location else next(iter(spec.submodule_search_locations or ()), None)
    if place is None:
        return top in sys.stdlib_module_names
    path = Path(place)
    if {"site-packages", "dist-packages"} & set(path.parts) or path.is_relative_to(_STANDARD):
        return True
    entry = path.parent if path.name.startswith("__init__.") else path
    return entry.parent.is_dir() and entry.name in _installed_in(entry.parent, entry.parent.stat().st_mtime)


@functools.lru_cache
def _installed_in(folder: Path, modified: float) -> set[str]:
    """The files and folders that an installer has put here. An editable install lists none of its source.

    ``modified`` is the folder's time, so that the answer is not remembered beyond an installation.
    """
    names: set[str] = set()
    for record in folder.glob("*.dist-info/RECORD"):
        with contextlib.suppress(OSError):
            lines = record.read_text("utf-8", "replace").splitlines()
            names.update(line.partition(",")[0].partition("/")[0] for line in lines)
    return names


def files(names: Iterable[str], package: str) -> dict[str, Path]:
    """The files of these modules and of all the user's modules that they import, the imported first."""
    found: dict[str, Path] = {}
    seen = {"__main__"}

    def visit(name: str) -> None:
        if not name or name in seen or is_library(name, package):
            return
        seen.add(name)
        visit(name.rpartition(".")[0])
        spec = locate(name)
        if spec and spec.origin and (path := Path(spec.origin)).is_file():
            for imported in source.read(path).imports:
                with contextlib.suppress(ImportError):
                    visit(importlib.util.resolve_name(imported, spec.parent))
            found[name] = path

    for name in names:
        visit(name)
    return found


def digests(paths: dict[str, Path]) -> dict[str, str]:
    """The source of each module as it was when imported, as far as that is known, or else as it is."""
    found = {}
    for name, path in paths.items():
        if name in sys.modules and _known(name) is None:
            _loaded_from[name] = sys.modules[name], source.read(path).digest
        known = _known(name)
        found[name] = source.read(path).digest if known is None else known
    return found


def current(name: str, folders: Iterable[str], package: str) -> bool:
    """Import a module, again if it or one that it imports was edited. Return whether all just ran."""
    with _importing, _without_bytecode():
        sys.path.extend(folder for folder in folders if folder not in sys.path)
        if name not in sys.modules:
            importlib.invalidate_caches()
        paths = files([name], package)
        edited = [each for each, path in paths.items() if _was_edited(each, path)]
        before = set(sys.modules)
        if edited:
            loaded = [each for each in paths if each in before]
            for each in loaded:
                _loaded_from[each] = sys.modules[each], "edited"  # until all have run without an error
            for each in loaded:
                importlib.reload(sys.modules[each])
            for each in paths:
                _loaded_from.pop(each, None)
        importlib.import_module(name)
        digests(paths)
        return bool(edited) or not before & {name, *paths}


def _known(name: str) -> str | None:
    module, digest = _loaded_from.get(name, (None, None))
    return digest if module is not None and module is sys.modules.get(name) else None


def _was_edited(name: str, path: Path) -> bool:
    """Also drops bytecode that is older than the file: Python compares only whole seconds and the size."""
    outdated = False
    with contextlib.suppress(OSError):
        cached = Path(importlib.util.cache_from_source(str(path)))
        if cached.stat().st_mtime_ns <= path.stat().st_mtime_ns:
            cached.unlink()
            outdated = True
    if name not in sys.modules:
        return False
    known = _known(name)
    return outdated if known is None else known != source.read(path).digest


@contextlib.contextmanager
def _without_bytecode() -> Iterator[None]:
    previous, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = previous
