"""The ``kernel`` decorator: numba without the GIL, with a cache that cannot go stale."""

import functools
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

_PACKAGE = Path(__file__).parents[2]
_COMPILED_FOLDERS = ("solvers", "baselines", "theory")


def kernel(function: Any = None, *, allocates: bool = False, reorders: bool = False) -> Any:
    """Compile a function on first use.

    Reference counting costs more than a short kernel's arithmetic, so it is off unless the function
    ``allocates`` arrays. ``reorders`` lets the compiler reorder sums, which it must to vectorise them.
    """
    if function is None:
        return functools.partial(kernel, allocates=allocates, reorders=reorders)
    folder = _cache_folder()
    compile_: Callable[..., Any] = numba.njit
    decorate = compile_(
        nogil=True,
        cache=folder is not None,
        error_model="numpy",
        fastmath={"contract", "reassoc", "nsz"} if reorders else False,
        no_cfunc_wrapper=True,
        _nrt=allocates,
    )
    # numba reads this setting once, while it decorates; other people's kernels keep their own folder.
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
    try:
        return decorate(function)
    finally:
        config.CACHE_DIR = previous


@functools.cache
def _cache_folder() -> Path | None:
    """A writable folder named after all compiled source.

    numba alone would keep a cached kernel when a function that it calls changes in another file.
    """
    digest = hashlib.sha256()
    for path in sorted(p for folder in _COMPILED_FOLDERS for p in (_PACKAGE / folder).rglob("*.py")):
        if b"@kernel" in (source := path.read_bytes()) or path.parent.name == "kernels":
            digest.update(source)
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "pinchcast"
    for base in (os.environ.get("NUMBA_CACHE_DIR") or str(_PACKAGE / "__pycache__"), str(user_cache)):
        folder = Path(base) / f"kernels-{digest.hexdigest()[:12]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


class _CompileNotice(event.Listener):
    """Explains the pause, once. Loading from the cache raises no such event."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("pinchcast."):
            self.said = True
            kept = "later runs load them from a cache" if _cache_folder() else "no cache folder is writable"
            logging.getLogger("pinchcast").info("Compiling kernels, which can take half a minute; %s.", kept)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
