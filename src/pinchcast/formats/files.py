"""Writing files so that a crash never leaves half of one."""

import contextlib
import logging
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

log = logging.getLogger("pinchcast")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside ``path``, which becomes ``path`` if the block succeeds."""
    temporary = _beside(path)
    try:
        yield temporary
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def renew(path: Path, draft: Path) -> None:
    """Move ``draft`` to ``path``, or warn if that file is held open, as Excel does on Windows."""
    try:
        os.replace(draft, path)
    except PermissionError:
        if not path.is_file():
            raise
        log.warning(
            "%s could not be replaced, and may be out of date. If it is open in another program, close it "
            "and run the same command again.",
            path,
        )


def try_writing_beside(path: Path) -> None:
    """Raise OSError if the folder takes no new file. On Windows, ``tempfile`` would try 2³¹ names first."""
    probe = _beside(path)
    probe.touch()
    probe.unlink()


def _beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:8]}.partial")
