"""Progress and warnings on stderr."""

import contextlib
import logging
import sys
from collections.abc import Iterator

log = logging.getLogger("pinchcast")


@contextlib.contextmanager
def shown(level: int = logging.INFO) -> Iterator[None]:
    """Print pinchcast's messages from this level up, for as long as the block lasts."""
    handler, before = _Messages(), (log.level, log.propagate)
    log.addHandler(handler)
    log.setLevel(level)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(before[0])
        log.propagate = before[1]


class _Messages(logging.Handler):
    """Writes to stderr, and says each warning once however many jobs raise it."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno >= logging.WARNING:
            if text in self._said:
                return
            self._said.add(text)
            text = f"{record.levelname.lower()}: {text}"
        from tqdm import tqdm

        with contextlib.suppress(OSError):
            tqdm.write(text, sys.stderr, nolock=not sys.stderr.isatty())  # above the progress bar
