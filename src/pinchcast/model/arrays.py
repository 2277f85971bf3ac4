"""Lets the line-of-sight model run on the arrays of NumPy, torch or JAX. NumPy's take no detour."""

from typing import Any

import numpy as np


def namespace(array: Any) -> Any:
    """The module with the standard functions for such an array. Other data, as a DataFrame, is NumPy's."""
    if isinstance(array, np.ndarray | np.generic | float | int | list | tuple):
        return np
    from array_api_compat import array_namespace

    try:
        return array_namespace(array)
    except TypeError:
        return np


def like(array: Any, values: Any) -> Any:
    """NumPy's ``values`` with the type, the precision and the device of a real ``array``."""
    if isinstance(array, np.ndarray):
        return values
    from array_api_compat import device

    return namespace(array).asarray(np.array(values), dtype=array.dtype, device=device(array))
