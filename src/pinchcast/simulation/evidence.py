"""Tells whether saved results are still what the plug-ins give, from a few layouts that are run again."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pinchcast.model.results import present, widen
from pinchcast.model.users import Layouts
from pinchcast.simulation.summary import spread

_TOLERANCE = 1e-6  # of a column's largest value; it allows for last bits, also in single precision
_SAME_MACHINE_TOLERANCE = 1e-12  # between a worker and the caller; it tells single from double precision
_OF_SPREAD = 1e-3  # and at most this share of the column's spread, so that a large offset hides no change


def sample(layouts: Sequence[int]) -> list[int]:
    """The layouts to run again: the first, the middle and the last."""
    return sorted({layouts[0], layouts[len(layouts) // 2], layouts[-1]})


def changed_column(now: Any, saved: Any, row: int, tolerance: float = _TOLERANCE) -> str | None:
    """A column in which one layout's scores differ from a row of the saved scores. Times do not count."""
    for name, new in present(now).items():
        if name not in present(saved):
            return str(name)
        old = present(saved)[name][row : row + 1]
        if name == "trace":  # it is as long as the longest in its chunk
            length = max(old.shape[-1], new.shape[-1])
            old, new = widen(old, length), widen(new, length)
        if name != "seconds" and not _agree(old, new, tolerance, spread(present(saved)[name])):
            return str(name)
    return None


def _agree(old: np.ndarray, new: np.ndarray, tolerance: float, deviation: float) -> bool:
    size = np.abs(old[np.isfinite(old)]).max(initial=0)
    allowed = min(tolerance * size, _OF_SPREAD * deviation or np.inf)
    return old.shape == new.shape and np.allclose(old, new, rtol=0, atol=allowed, equal_nan=True)


def scores_or_error(score: Callable[[Layouts], Any], layouts: Layouts) -> Any:
    """The scores, or the text of the error that was raised."""
    try:
        return score(layouts)
    except (Exception, SystemExit) as error:
        return f"{type(error).__name__} ({error})"


def difference(here: Any, there: Any) -> str | None:
    """How two answers of ``scores_or_error`` differ. Two errors do not: the job will fail with one."""
    if isinstance(here, str):
        return None if isinstance(there, str) else f"only your process raises {here}"
    if isinstance(there, str):
        return f"only the worker raises {there}"
    column = changed_column(here, there, 0, _SAME_MACHINE_TOLERANCE)
    return column and f"`{column}` differs"
