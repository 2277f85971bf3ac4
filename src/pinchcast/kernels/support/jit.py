"""The ``kernel`` decorator: numba without the GIL, with a cache that cannot go stale."""

import contextlib
import functools
import hashlib
import logging
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core import caching, compiler, event, registry, types

from pinchcast import bundled
from pinchcast.errors import UsageError

_PACKAGE = bundled.PACKAGE
_COMPILED_FOLDERS = ("model", "kernels", "solvers", "baselines", "theory")
_PLAIN_BUT_COMPILED = ("model/propagation.py",)
_PATIENCE_SECONDS = 20
_UNUSED_SECONDS = 14 * 24 * 3600  # after which a cache folder is removed
# ``_ForLinking`` and ``_Inner`` rely on this version's internals. Other versions compile in the usual way.
_KNOWN_NUMBA = numba.__version__.startswith("0.68.")
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

if vars(numba.config)["DISABLE_JIT"]:
    raise UsageError("pinchcast's kernels run only when compiled: unset NUMBA_DISABLE_JIT.")


def kernel(function: Any = None, *, allocates: bool = False, inline: bool = False) -> Any:
    """Compile a function on first use.

    Reference counting costs more than a short kernel's arithmetic, so it is off unless the function
    ``allocates`` arrays. There is no ``fastmath``: with it, the last bits differ from one compilation to the
    next, and results could not be reproduced. ``inline`` is for small steps of an inner loop: a call copies
    every field of a tuple.
    """
    if function is None:
        return functools.partial(kernel, allocates=allocates, inline=inline)
    compile_: Any = functools.partial(numba.njit, **_OPTIONS, _nrt=allocates, forceinline=inline)
    dispatcher = compile_()(function)
    if _KNOWN_NUMBA:
        dispatcher.__class__ = _Entry
        dispatcher.inner = compile_(no_cpython_wrapper=True, pipeline_class=_ForLinking)(function)
        dispatcher.inner.__class__ = _Inner
    if _cache_folder():
        dispatcher._cache = _Cache(function)
    return dispatcher


def kernel_method(declared: Any) -> Any:
    """Let kernels call the method of this name and these arguments, on any NamedTuple that has it.

    A kernel that takes a function cannot be cached, but one that takes such a tuple can.
    """

    @functools.wraps(declared)
    def of_type(kind: Any, *arguments: Any) -> Any:
        return getattr(kind.instance_class, declared.__name__)

    options: dict[str, Any] = _OPTIONS | {"_nrt": False, "forceinline": True}
    if _KNOWN_NUMBA:
        options["pipeline_class"] = _ForLinking
    overload: Any = numba.extending.overload_method
    overload(types.BaseNamedTuple, declared.__name__, jit_options=options, strict=False)(of_type)
    return declared


class _Inner(registry.CPUDispatcher):
    """A kernel as other kernels call it. numba would compile it again for each constant argument."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class _Entry(registry.CPUDispatcher):
    """A kernel as Python calls it. Other kernels get ``inner``, which is much quicker to compile."""

    inner: Any

    @property
    def _numba_type_(self) -> Any:
        return self.inner._numba_type_


class _ForLinking(compiler.Compiler):
    """Stops at LLVM's intermediate code. The entry that links it optimises it, and makes the machine code."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        library = state.library = state.targetctx.codegen().create_library(function.__qualname__)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        state.flags.no_compile = True
        key = object().__sizeof__  # numba files a function under its entry point, which must be a built-in
        result = super().compile_extra(function)._replace(entry_point=key)
        state.targetctx.insert_user_function(key, result.fndesc, [library])
        return result


class _Locator(caching.InTreeCacheLocator):
    """The folder's name stands for the source, so a file's path and time do not matter."""

    def get_cache_path(self) -> str:
        return str(_cache_folder())

    def get_source_stamp(self) -> int:
        return 0


class _CacheFiles(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class _Cache(caching.FunctionCache):
    _impl_class = _CacheFiles

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Save a kernel, unless the source has been edited: this process may then hold either version.

        Without the lock, two processes that add different signatures would give them the same file.
        """
        folder, sources = _cache_folder(), _sources()
        if not folder or bundled.edited(sources) or folder.name != _folder_name(sources):
            return
        with contextlib.suppress(OSError), FileLock(folder / "save.lock", timeout=_PATIENCE_SECONDS):
            super().save_overload(signature, compiled)


def _sources() -> list[Path]:
    """The files whose code is compiled."""
    return [
        path
        for path in sorted(p for folder in _COMPILED_FOLDERS for p in (_PACKAGE / folder).rglob("*.py"))
        if path.is_relative_to(_PACKAGE / "kernels")
        or path.relative_to(_PACKAGE).as_posix() in _PLAIN_BUT_COMPILED
        or b"@kernel" in path.read_bytes()
    ]


def _folder_name(sources: list[Path]) -> str:
    return "kernels-" + hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:12]


@functools.cache
def _cache_folder() -> Path | None:
    """A writable folder named after all compiled source. Those beside it that nobody uses are removed.

    numba alone would keep a cached kernel when a function that it calls changes in another file.
    """
    name = _folder_name(_sources())
    for base in (os.environ.get("NUMBA_CACHE_DIR") or _PACKAGE / "__pycache__", bundled.user_cache()):
        folder = Path(base).absolute() / name
        try:
            folder.mkdir(parents=True, exist_ok=True)
            (trial := folder / uuid.uuid4().hex).touch()  # this also dates the folder's last use
            trial.unlink()
        except OSError:
            continue
        for other in folder.parent.glob("kernels-" + "[0-9a-f]" * 12):
            with contextlib.suppress(OSError):
                if other.stat().st_mtime < time.time() - _UNUSED_SECONDS:
                    shutil.rmtree(other)
        return folder
    return None


class _Compiling(event.Listener):
    """Explains the pause, once. Loading from the cache is no event."""

    def __init__(self) -> None:
        self._said = False
        self.watcher: Callable[[], None] | None = None  # see ``if_compiling``

    def on_start(self, started: Any) -> None:
        if not _is_ours(started):
            return
        if not self._said:
            self._said = True
            kept = "later runs load them from a cache" if _cache_folder() else "no cache folder is writable"
            logging.getLogger("pinchcast").info("Compiling kernels, which can take a minute; %s.", kept)
        if self.watcher and _cache_folder():
            call, self.watcher = self.watcher, None
            call()

    def on_end(self, ended: Any) -> None:
        """Nothing is left to do."""


def _is_ours(compiling: Any) -> bool:
    """numba reports the functions of all packages, and also generated ones that have no module."""
    return (compiling.data["dispatcher"].py_func.__module__ or "").startswith("pinchcast.")


@contextlib.contextmanager
def if_compiling(call: Callable[[], None]) -> Iterator[None]:
    """Make the call, once, if a kernel is compiled into the cache within the block."""
    _COMPILING.watcher = call
    try:
        yield
    finally:
        _COMPILING.watcher = None


_COMPILING = _Compiling()
event.register("numba:compile", _COMPILING)
