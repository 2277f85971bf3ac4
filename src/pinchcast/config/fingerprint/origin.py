"""A plug-in's function, its fingerprint, and how a worker gets the very same function."""

import functools
import importlib
import io
import pickle
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pinchcast.config.fingerprint import inputs, modules, provenance, reach
from pinchcast.errors import UsageError

Function = Callable[..., Any]
_as_imported: dict[str, str] = {}  # the content that any process gets by importing a target
_packing = threading.Lock()


def imported(who: str, target: str, folders: tuple[str, ...]) -> Function:
    """The function that ``module.function`` names, as its file now defines it."""
    module, _, name = target.rpartition(".")
    fresh = False
    try:
        if module.startswith("pinchcast."):
            importlib.import_module(module)
        else:
            with inputs.watched():
                fresh = modules.current(module, folders, module.partition(".")[0])
    except (Exception, SystemExit) as error:
        raise UsageError(
            f"{who} has _target_={target}, which cannot be imported: {type(error).__name__}: {error}. "
            "The module must be installed, in the working folder, or beside its YAML file."
        ) from error
    function = getattr(sys.modules[module], name, None)
    if not callable(function):
        mend = " It was defined in a notebook or a script: run it from there." if module == "__main__" else ""
        raise UsageError(f"{who} has _target_={target}, but {module} has no function {name}.{mend}")
    if fresh and not modules.trusted:
        _as_imported[target] = reach.of([function, {}], module).content
    return function


class Origin:
    """A function and its options' values.

    A worker imports the function if that is known to give the same one. Otherwise, as for a notebook's
    function or a module that was changed in memory, it is sent whole.
    """

    def __init__(
        self,
        who: str,
        target: str,
        folders: tuple[str, ...],
        function: Function,
        values: dict[str, Any],
        opaque: dict[str, Any],
    ) -> None:
        """``opaque`` holds those ``values`` that are not plain data, and so may be code."""
        module, _, name = target.rpartition(".")
        self._who, self._target, self._folders = who, target, folders
        self._held: tuple[Function, dict[str, Any]] | None = function, values
        self._packed, self._sent = b"", False
        self._sources: dict[str, str] = {}
        self._imported: tuple[str, ...] = ()  # the user's modules that a worker imports
        named = getattr(sys.modules.get(module), name, None) is function
        self.is_built_in = self.is_as_imported = module.startswith("pinchcast.") and named and not opaque
        self.code = provenance.numerical_code()
        if not self.is_built_in:
            found = reach.of([function, opaque], module)
            self.is_as_imported = modules.trusted or _as_imported.get(target) == found.content
            self._sources = found.sources
            self._imported = tuple(found.sources) if self.is_as_imported else found.late
            self.code += f"+{found.text}"

    def get(self) -> tuple[Function, dict[str, Any]]:
        """The function and the values."""
        if self._held is None:
            sys.path.extend(folder for folder in self._folders if folder not in sys.path)
            function, values = pickle.loads(self._packed)
            if function is None:  # a module that is here already is kept, even if its file was just edited
                module, _, name = self._target.rpartition(".")
                function = getattr(sys.modules.get(module), name, None)
            self._held = function or imported(self._who, self._target, self._folders), values
        return self._held

    def files(self) -> dict[str, Path]:
        """The user's source files behind the function, by their modules' names."""
        return modules.files(self._sources, self._target.partition(".")[0])

    def code_here(self) -> str:
        """``code``, unless this is a worker that has other files."""
        if not self._sent:
            return self.code
        package = self._target.partition(".")[0]
        wanted = {name: self._sources[name] for name in self._imported}
        sys.path.extend(folder for folder in self._folders if folder not in sys.path)

        def matches() -> bool:
            return modules.digests(modules.files(wanted, package)).items() >= wanted.items()

        if not matches():  # a worker may have outlived an edit
            for name in wanted.keys() & sys.modules.keys():
                modules.current(name, (), package)
        self.get()
        own = self.code.partition("+")[0]
        return self.code.replace(own, provenance.numerical_code(), 1) + ("" if matches() else "+other")

    def __getstate__(self) -> dict[str, Any]:
        if not self._packed:
            function, values = self.get()
            whole = [] if self.is_as_imported else list(self._sources)
            self._packed = _pack((None if self.is_as_imported else function, values), whole)
        return vars(self) | {"_held": None, "_sent": True}


def _pack(value: Any, whole: list[str]) -> bytes:
    """Pickle with the functions and classes of the ``whole`` modules in full, not by their names."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            if type(item) in reach.LOCKS:
                return reach.LOCKS[type(item)], ()
            if isinstance(item, functools._lru_cache_wrapper) and item.__module__ in ("__main__", *whole):
                return _cached, (item.__wrapped__, item.cache_parameters())
            return super().reducer_override(item)

    with _packing, io.BytesIO() as file:
        registered = cloudpickle.list_registry_pickle_by_value()
        added = [sys.modules[name] for name in whole if name in sys.modules and name not in registered]
        added = [module for module in added if str(module.__file__).endswith(".py")]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            Pickler(file).dump(value)
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
        return file.getvalue()


def _cached(function: Function, parameters: dict[str, Any]) -> Function:
    return functools.lru_cache(**parameters)(function)
