"""Tells the user how far a command has come: a bar on a terminal, and lines of text on a pipe."""

import logging
import sys
import threading
import time
from collections.abc import Callable

from tqdm import tqdm

from pinchcast.numerals import duration
from pinchcast.simulation.forecast import Forecast

LONG_SECONDS = 180.0  # a command that needs more says so
SETTLING_SECONDS = 5.0  # before that, the forecast rests on too few layouts
_TICK_SECONDS = 0.5
_LINES_APART = (30.0, 600.0)  # seconds; a log file gets fewer lines as the command goes on
log = logging.getLogger("pinchcast")


class Progress:
    """The progress of a whole command. A thread reports it, so that a slow layout does not silence it."""

    def __init__(self, forecast: Forecast, advice: str = "") -> None:
        """``advice`` follows the message that a command will take long."""
        self._forecast, self._advice = forecast, advice
        self._title: Callable[[], str] = str
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._report, daemon=True)

    def follow(self, title: Callable[[], str]) -> None:
        """Report from now on. ``title`` words the present job."""
        self._title = title
        if self._thread.ident is None and log.isEnabledFor(logging.INFO):
            self._thread.start()

    def close(self) -> None:
        """Remove the bar."""
        self._ended.set()
        if self._thread.is_alive():
            self._thread.join()

    def _report(self) -> None:
        started, announced, next_line = time.monotonic(), LONG_SECONDS / 2, _LINES_APART[0]
        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
        on_pipe = not sys.stderr.isatty()
        with tqdm(total=1, bar_format=layout, leave=False, disable=on_pipe, dynamic_ncols=True) as bar:
            while not self._ended.wait(_TICK_SECONDS):
                spent, left = time.monotonic() - started, self._forecast.seconds_left()
                if spent > SETTLING_SECONDS and left > 2 * announced:  # again, if it turns out much longer
                    announced = left
                    log.info(
                        "At this pace, the command needs about %s more. %s", duration(left), self._advice
                    )
                bar.n, bar.desc = spent / (spent + left), self._title()
                bar.set_postfix_str(remaining := f"about {duration(left)} left in all")
                if on_pipe and spent > next_line:
                    next_line = spent + min(spent, _LINES_APART[1])
                    log.info("%s, %s", self._title(), remaining)
