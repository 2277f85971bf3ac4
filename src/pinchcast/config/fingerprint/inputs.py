"""What plug-ins depend on besides their code: the files that they read, the environment and the libraries.

While none of these has changed, a slow plug-in need not be run again to check a stored result. Python
reports each file that it opens. A file that a compiled library opens by itself is not seen.
"""

import contextlib
import functools
import os
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from pinchcast import bundled
from pinchcast.config.fingerprint import source

Files = dict[str, str]  # the size and time of each file, by its path
files_read: Files = {}  # by the plug-ins in this process and its workers, as each was when first read
_SET_BY_THE_SHELL = ("_", "OLDPWD", "SHLVL")
_watchers: list[None] = []


@contextlib.contextmanager
def watched() -> Iterator[None]:
    """Add the files that the block reads to ``files_read``."""
    _install_hook()
    _watchers.append(None)
    try:
        yield
    finally:
        _watchers.pop()


def as_they_are(paths: Iterable[str]) -> Files:
    """The present size and time of these files."""
    found = dict.fromkeys(paths, "absent")
    for path in found:
        with contextlib.suppress(OSError, ValueError):
            found[path] = f"{(status := os.stat(path)).st_size} {status.st_mtime_ns}"
    return found


def surroundings() -> str:
    """A digest of the environment variables, the working folder, and the versions of all libraries."""
    variables = [f"{key}={value!a}" for key, value in os.environ.items() if key not in _SET_BY_THE_SHELL]
    folders = (folder for folder in sys.path if os.path.isdir(folder))
    libraries = [name for folder in folders for name in os.listdir(folder) if name.endswith(".dist-info")]
    return source.digest(sorted([*variables, *libraries, ascii(os.getcwd())]))


@functools.cache
def _install_hook() -> None:
    sys.addaudithook(_note)


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or not _watchers or isinstance(arguments[0], int) or arguments[2] & os.O_WRONLY:
        return
    path = os.path.abspath(os.fsdecode(arguments[0]))
    is_software = path.startswith((os.path.join(sys.prefix, "lib"), str(bundled.PACKAGE), "/proc/", "/sys/"))
    if not (is_software or path in files_read or path.endswith((".pyc", ".nbi", ".nbc"))):
        files_read.update(as_they_are([path]))
