"""The check that every array from a channel, an objective or an access scheme passes first."""

from typing import Any

import numpy as np

from pinchcast.errors import PinchcastError


def checked_array(
    who: str, answer: Any, shape: tuple[int, ...] | None = None, advice: str = "", kind: type = float
) -> np.ndarray:
    """What the plug-in ``who`` returned, in double precision. ``kind`` is ``float`` or ``complex``.

    If it does not have the ``shape``, the error ends with the ``advice``.
    """
    try:
        array = np.asarray(answer)
    except ValueError:  # a list of arrays with different shapes
        array = np.array(None)
    if array.dtype.kind not in ("biufc" if kind is complex else "biuf"):
        given = getattr(answer, "dtype", type(answer).__name__)
        wanted = "numbers" if kind is complex else "real numbers"
        raise PinchcastError(f"{who} returned {given}, not an array of {wanted}.")
    if shape is not None and array.shape != shape:
        raise PinchcastError(f"{who} returned the shape {array.shape}, not {shape}. {advice}")
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)
