"""Tells a dead run from a live one: each process holds a file lock, which the system frees when it dies."""

import contextlib
import errno
import getpass
import shutil
import socket
import sys
import uuid
from pathlib import Path

from filelock import FileLock, Timeout

from pinchcast import bundled
from pinchcast.errors import StoreError
from pinchcast.tracking.store.location import Location

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP)


def require_locks(folder: Path, setting: str) -> None:
    """Refuse a folder whose file system has no locks. ``setting`` is what moves the folder.

    There SQLite would report a failing disk, and filelock would fall back on locks that outlive a process.
    """
    if sys.platform != "win32":
        import fcntl

        try:
            with contextlib.suppress(OSError):  # a read-only store may have the file already
                folder.mkdir(parents=True, exist_ok=True)
                (folder / "probe.lock").open("a").close()
            with (folder / "probe.lock").open("rb") as probe:
                for lock in (fcntl.flock, fcntl.lockf):  # filelock's kind, and SQLite's
                    lock(probe, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in _NO_LOCKS:
                raise StoreError(
                    f"The file system under {folder} has no file locks ({error.strerror}), and the store "
                    f"needs them. Set {setting} to a folder on a local disk."
                ) from None


class Owners:
    """This process's claim on its runs and its scratch folder, and a view of everyone else's."""

    def __init__(self, location: Location) -> None:
        # Commands in any folder share an external store, so their locks must meet in one place.
        self._folder = (bundled.user_cache() if location.external else location.work) / "owners"
        if location.external:
            require_locks(self._folder, "XDG_CACHE_HOME")
        self._host = _host() if location.external else "store"
        self._prefix, token = uuid.uuid5(uuid.NAMESPACE_DNS, self._host).hex[:8], uuid.uuid4().hex
        self._lock = self._lock_of(token)
        self.name = f"{self._host}/{token}"
        # This folder is deleted when this process ends, or else by the next one.
        self.scratch = location.work / "scratch" / f"{self._prefix}-{token}"

    def claim(self) -> None:
        """Take the lock, and delete what dead processes left behind. Call with the store's lock held."""
        self._folder.mkdir(parents=True, exist_ok=True)
        self._lock.acquire()
        for path in self.scratch.parent.glob(f"{self._prefix}-*"):
            if self._is_free(path.name[-32:]):
                shutil.rmtree(path, ignore_errors=True)
        self.scratch.mkdir(parents=True)

    def release(self) -> None:
        """Give up the lock and the scratch folder."""
        shutil.rmtree(self.scratch, ignore_errors=True)
        self._lock.release()
        _remove(self._lock)

    def is_dead(self, name: str) -> bool:
        """Whether the process of that name is certainly gone. One on another machine never is."""
        host, _, token = name.rpartition("/")
        return host == self._host and token.isalnum() and self._is_free(token)

    def _lock_of(self, token: str) -> FileLock:
        return FileLock(self._folder / f"{token}.lock", thread_local=False)

    def _is_free(self, token: str) -> bool:
        lock = self._lock_of(token)
        try:
            with lock.acquire(blocking=False):
                pass
        except Timeout:
            return False
        _remove(lock)
        return True


def _remove(lock: FileLock) -> None:
    with contextlib.suppress(OSError):  # Windows refuses while another command is looking at it
        Path(lock.lock_file).unlink()


def _host() -> str:
    try:
        return f"{getpass.getuser()}@{socket.gethostname()}"
    except (KeyError, OSError):  # a container's user may have no name
        return socket.gethostname()
