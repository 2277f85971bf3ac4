"""Follows a function or an option to the user's code and data that it uses, also behind a decorator.

The fingerprint takes only the source text that is found. A value that no config can name, such as a lambda,
enters the config hash by its whole content. So what ``content`` is made of, bytecode too, must never change.
"""

import contextlib
import copyreg
import dis
import functools
import hashlib
import importlib.util
import inspect
import io
import sys
import textwrap
import threading
import types
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinchcast.config.fingerprint import modules, source

LOCKS = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}
_ATOMS = (type(None), type(...), bool, int, float, complex, str, bytes)
_FILLERS = ("NOP", "EXTENDED_ARG", "NOT_TAKEN")  # instructions that do nothing
_CLASS_MACHINERY = ("_abc_impl", "__annotate_func__")


@dataclass(frozen=True)
class Reach:
    """All that some objects can run."""

    content: str  # a digest of the objects in memory
    text: str  # a digest of the user's source: whole files, and single functions of a notebook or script
    sources: dict[str, str]  # of the user's modules that take part, by name
    late: tuple[str, ...]  # those that are imported only once a function runs


def of(value: Any, home: str = "") -> Reach:
    """``home`` is the module that holds the value; its package is the user's even if it is installed."""
    package = home.partition(".")[0]
    walk = _Walk(package)
    try:
        words = [walk.visit(value), *walk.attributes()]
    except RecursionError:
        words = []
    files = modules.files([home, *sorted(walk.homes)], package)
    sources = modules.digests(files)
    on_disk = (source.read(path).digest for path in files.values())  # the user may have reloaded a module
    return Reach(
        content=source.digest([*words, *sorted(filter(None, sources.values()))]),
        text=source.digest(sorted({*sources.values(), *on_disk, *walk.cells})),
        sources=sources,
        late=tuple(modules.files(walk.late, package)),
    )


@dataclass(frozen=True)
class _Code:
    digest: str
    globals: tuple[str, ...]
    names: frozenset[str]  # also of attributes
    imports: tuple[str, ...]


@functools.lru_cache(maxsize=1024)
def _read(code: types.CodeType) -> _Code:
    """The instructions, less what depends on how the source is laid out."""
    steps = [step for step in dis.get_instructions(code) if step.opname not in _FILLERS]
    words = [repr(code.co_varnames), str(code.co_argcount)]
    used: list[str] = []
    imports: list[str] = []
    names, jumps, starts = set(code.co_names), [], {}
    for number, step in enumerate(steps):
        starts[step.offset], value = len(words), step.argval
        operation = step.opname.replace("_BORROW", "")  # Python 3.14 borrows or not by where a line ends
        if isinstance(value, types.CodeType):
            inner = _read(value)
            words.append(inner.digest)
            used, imports, names = [*used, *inner.globals], [*imports, *inner.imports], names | inner.names
        elif step.opcode in dis.hasjrel:
            jumps.append(value)
            words.append(step.opname)
        elif step.opcode in dis.haslocal and isinstance(value, tuple):  # two on one line, from Python 3.13
            halves = operation.replace("FAST_", "FAST ").split()
            words += (f"{half} {name!r}" for half, name in zip(halves, value, strict=False))
        else:
            shown = sorted(map(repr, value)) if isinstance(value, frozenset) else value
            if step.opname == "KW_NAMES" and step.arg is not None:
                shown = code.co_consts[step.arg]
            words.append(f"{operation} {shown!r}")
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            used.append(value)
        elif step.opname == "IMPORT_NAME":
            module, listed = "." * steps[number - 2].argval + value, steps[number - 1].argval or ()
            imports += [module, *(f"{module}{'.' if value else ''}{name}" for name in listed)]
    words += (str(next((at for offset, at in starts.items() if offset >= jump), None)) for jump in jumps)
    return _Code(source.digest(words), tuple(dict.fromkeys(used)), frozenset(names), tuple(imports))


class _Walk:
    """Visits each object once, and gives a text that stands for it."""

    def __init__(self, package: str) -> None:
        self.cells: set[str] = set()  # the functions of a notebook or script, and the constants that they use
        self.homes: set[str] = set()
        self.late: list[str] = []
        self._package = package
        self._is_library = functools.cache(functools.partial(modules.is_library, package=package))
        self._seen: dict[int, tuple[Any, str]] = {}  # holds the object too, or its id could be used again
        self._modules: list[types.ModuleType] = []
        self._names: set[str] = set()

    def visit(self, value: Any) -> str:
        if type(value) in _ATOMS:
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, f"cycle {getattr(type(value), '__name__', '')}"
            self._seen[id(value)] = value, source.digest(map(self.visit, self._parts(value)))
        return self._seen[id(value)][1]

    def attributes(self) -> Iterator[str]:
        """What the visited code can take from the user's modules, which may lead to more of both."""
        done: set[tuple[int, str]] = set()
        while waiting := [
            (module, name)
            for module in self._modules
            for name in sorted(vars(module))
            if (name in self._names or self._names & {"getattr", "vars", "__dict__"})
            and not name.startswith("__")
            and (id(module), name) not in done
        ]:
            for module, name in waiting:
                done.add((id(module), name))
                yield f"{name} {self.visit(vars(module)[name])}"

    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind in (list, tuple):
            return [kind.__name__, *value]
        if kind in (dict, types.MappingProxyType):
            return ["dict", *value.keys(), *value.values()]
        if kind in (set, frozenset):
            return ["set", *sorted(map(self.visit, value))]
        if kind is np.ndarray and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if kind is types.FunctionType:
            return self._function(value)
        if kind is types.MethodType:
            return [value.__func__, value.__self__]
        if isinstance(value, types.ModuleType):
            return self._module(value)
        if isinstance(value, type):
            return self._class(value)
        if kind in (staticmethod, classmethod):
            return [kind.__name__, value.__func__]
        if kind is property:
            return [value.fget, value.fset]
        if kind is functools.cached_property:
            return [value.func]
        if kind in LOCKS or (isinstance(value, io.IOBase) and not value.closed and not value.readable()):
            return [kind.__name__]
        if kind.__module__.startswith(("numba.", "functools")) and not isinstance(value, functools.partial):
            if hasattr(value, "__wrapped__"):  # compiled or cached, and what it has gathered decides nothing
                return [kind.__name__, value.__wrapped__, getattr(value, "targetoptions", None)]
            if kind.__module__.startswith("numba.core.types"):
                return [kind.__name__, str(value).partition("#")[0]]
        return self._instance(value)

    def _function(self, function: types.FunctionType) -> list[Any]:
        scope, code = function.__globals__, _read(function.__code__)
        home = scope.get("__name__") or "__main__"
        held: list[Any] = [function.__defaults__, function.__kwdefaults__]
        for cell in function.__closure__ or ():
            try:
                held.append(cell.cell_contents)
            except ValueError:
                held.append("unbound")
        if self._is_library(home):
            name = function.__code__.co_qualname
            return [_version(home), name, *(held if "<locals>" in name else ())]
        self.homes.add(home)
        self._names |= code.names
        used = {name: scope[name] for name in code.globals if name in scope and not name.startswith("__")}
        if home not in sys.modules or home == "__main__":
            self.cells.add(_text(function) or code.digest)
            self.cells.update(f"{name} {value!r}" for name, value in used.items() if type(value) in _ATOMS)
        imported = [self._import(name, scope.get("__package__")) for name in code.imports]
        own = {name: value for name, value in vars(function).items() if not name.startswith("__")}
        return [code.digest, held, used, imported, own]

    def _import(self, name: str, package: str | None) -> types.ModuleType | None:
        """The user's module that an import statement inside a function will give."""
        try:
            name = importlib.util.resolve_name(name, package)
            if self._is_library(name) or ("." in name and modules.locate(name) is None):
                return None
            modules.current(name, (), self._package)
        except Exception:
            return None
        self.late.append(name)
        return sys.modules[name]

    def _module(self, module: types.ModuleType) -> list[Any]:
        if self._is_library(module.__name__):
            return [_version(module.__name__), module.__name__]
        self.homes.add(module.__name__)
        self._modules.append(module)
        return ["module"]

    def _class(self, kind: type) -> list[Any]:
        parts: list[Any] = [kind.__qualname__]
        for base in kind.__mro__[:-1]:
            if self._is_library(base.__module__):
                parts += [_version(base.__module__), base.__qualname__]
                continue
            self.homes.add(base.__module__)
            for name, member in vars(base).items():
                machinery = (name[0] == name[-1] == "_" and not callable(member)) or name in _CLASS_MACHINERY
                if not machinery:
                    parts += [name, member]
        return parts

    def _instance(self, value: Any) -> list[Any]:
        """What pickle would keep of it."""
        kind = type(value)
        try:
            if kind.__module__ == "torch.storage":  # its pickle holds its address in memory
                return [kind, getattr(value, "dtype", None), _bytes_of(value)]
            reducer = copyreg.dispatch_table.get(kind)
            state = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:
            return [kind]
        if isinstance(state, str):  # a name in its module, as of a compiled function
            home = getattr(value, "__module__", None) or "builtins"
            self.homes.add(home)
            return [kind, home, state]
        return [kind, *(list(part) if isinstance(part, Iterator) else part for part in state)]


def _bytes_of(storage: Any) -> np.ndarray:
    """The memory behind a torch tensor, whatever its type and device."""
    torch, untyped = sys.modules["torch"], getattr(storage, "_untyped_storage", storage)
    return torch.empty(0, dtype=torch.uint8, device="cpu").set_(untyped.cpu()).numpy()


def _text(function: types.FunctionType) -> str | None:
    """The digest of a function's source; None if Python has not kept it, as after ``exec``."""
    with contextlib.suppress(Exception):
        return source.parse(textwrap.dedent(inspect.getsource(function.__code__)).encode()).digest
    return None


def _version(module: str) -> str:
    top = module.partition(".")[0]
    return f"{top} {vars(sys.modules[top]).get('__version__', '') if top in sys.modules else ''}"
