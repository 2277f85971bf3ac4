"""Where the configs and studies that come with pinchcast are, and where its cache is."""

import os
import time
from collections.abc import Iterable
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
IMPORTED = time.time()


def checkout() -> Path | None:
    """The root of the clone that this code runs from; None if it is installed."""
    root = PACKAGE.parents[1]
    return root if PACKAGE.parent.name == "src" and (root / "conf" / "config.yaml").is_file() else None


def edited(paths: Iterable[Path]) -> Path | None:
    """One of these files that was written since pinchcast was imported, even if the edit was undone."""
    for path in paths:
        if not path.exists():
            return path
        status = path.stat()
        if any(IMPORTED < moment <= time.time() for moment in (status.st_mtime, status.st_ctime)):
            return path
    return None


def user_cache() -> Path:
    """The folder for what a user's commands share, wherever they run."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "pinchcast"


def folder(name: str) -> Path:
    """``conf`` or ``experiments``. A clone's own wins over the stale copy that an editable install leaves."""
    return (checkout() or PACKAGE / "_bundled") / name
