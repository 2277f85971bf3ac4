"""The ``kernel`` decorator: numba without the GIL, with a cache that cannot go stale."""

import contextlib
import functools
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core import caching, event

from pinchcast import bundled

_PACKAGE = Path(__file__).parents[1]
_COMPILED_FOLDERS = ("model", "kernels", "solvers", "baselines", "theory")
_PLAIN_BUT_COMPILED = ("model/propagation.py", "solvers/ao.py", "solvers/mm.py")
_PATIENCE_SECONDS = 120


def kernel(function: Any = None, *, allocates: bool = False) -> Any:
    """Compile a function on first use.

    Reference counting costs more than a short kernel's arithmetic, so it is off unless the function
    ``allocates`` arrays. There is no ``fastmath``: with it, the last bits differ from one compilation to the
    next, and results could not be reproduced.
    """
    if function is None:
        return functools.partial(kernel, allocates=allocates)
    compile_: Callable[..., Any] = numba.njit
    dispatcher = compile_(nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=allocates)(function)
    if _cache_folder():
        dispatcher._cache = _Cache(function)
    return dispatcher


class _Locator(caching.InTreeCacheLocator):
    """The folder's name stands for the source, so a file's place and time need not."""

    def get_cache_path(self) -> str:
        return str(_cache_folder())

    def get_source_stamp(self) -> int:
        return 0


class _CacheFiles(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class _Cache(caching.FunctionCache):
    _impl_class = _CacheFiles


@functools.cache
def _cache_folder() -> Path | None:
    """A writable folder named after all compiled source.

    numba alone would keep a cached kernel when a function that it calls changes in another file.
    """
    digest = hashlib.sha256()
    for path in sorted(p for folder in _COMPILED_FOLDERS for p in (_PACKAGE / folder).rglob("*.py")):
        listed = path.parent.name == "kernels" or path.relative_to(_PACKAGE).as_posix() in _PLAIN_BUT_COMPILED
        if b"@kernel" in (source := path.read_bytes()) or listed:
            digest.update(source)
    for base in (os.environ.get("NUMBA_CACHE_DIR") or _PACKAGE / "__pycache__", bundled.user_cache()):
        folder = Path(base) / f"kernels-{digest.hexdigest()[:12]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


class _Compiling(event.Listener):
    """Explains the pause, once, and lets one process compile at a time. Loading from the cache is no event.

    The others then find most kernels ready. The outermost kernel is saved just after the lock is released,
    so two may write it; numba replaces its files whole.
    """

    def __init__(self) -> None:
        self._said, self._depth, self._lock = False, 0, contextlib.ExitStack()

    def on_start(self, started: Any) -> None:
        if not _is_ours(started):
            return
        folder = _cache_folder()
        if not self._said:
            self._said = True
            kept = "later runs load them from a cache" if folder else "no cache folder is writable"
            logging.getLogger("pinchcast").info("Compiling kernels, which can take a minute; %s.", kept)
        self._depth += 1
        if folder and self._depth == 1:
            with contextlib.suppress(OSError):  # a timeout too: the holder may be suspended
                self._lock.enter_context(FileLock(folder / "compile.lock", timeout=_PATIENCE_SECONDS))

    def on_end(self, ended: Any) -> None:
        if _is_ours(ended):
            self._depth -= 1
            if self._depth == 0:
                self._lock.close()


def _is_ours(compiling: Any) -> bool:
    """The listener hears of everyone's functions, also of generated ones that have no module."""
    return (compiling.data["dispatcher"].py_func.__module__ or "").startswith("pinchcast.")


event.register("numba:compile", _Compiling())
