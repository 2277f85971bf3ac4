"""Decide which axis of an array of numbers without names is which, and what its columns are."""

from itertools import permutations

import numpy as np

from pinchcast.formats.userfile.choices import Request
from pinchcast.formats.userfile.numerals import to_floats
from pinchcast.formats.userfile.table import Table, size_of

# A column that stays below this looks like a noise power in dBm rather than a coordinate.
_NOISE_LIKE = -30.0
_TALLEST_USER_M = 3.0


def orders(shape: tuple[int, ...], any_width: bool = False) -> dict[str, list[int]]:
    """Each reading of a shape by its name, such as 2xK, with the transposition that puts it in order."""
    letters = {2: "KC", 3: "RKC"}.get(len(shape), "")
    if not letters:
        return {}
    found = {}
    for order in permutations(letters):
        width = shape[order.index("C")]
        if width in (2, 3) or (order == ("K", "C") and (width == 4 or any_width)):
            found["x".join(order).replace("C", str(width))] = [order.index(letter) for letter in letters]
    return found


def matrix_table(request: Request, cells: np.ndarray) -> tuple[Table, str]:
    """The columns of a matrix or of a stack of them, and the order of its axes."""
    chosen, values, size = request.role("x") is not None, to_floats(cells), size_of(cells)
    readings = orders(cells.shape, any_width=chosen)
    if not readings:
        mend = "Give a header such as x,y or realization,x,y, or choose the columns, as in :x@1:y@2."
        raise request.error(0, f"these {size} numbers have no axis for x and y. {mend}")
    views = {order: values.transpose(axes) for order, axes in readings.items()}
    given = request.pick(list(readings))
    order = given or (next(iter(views)) if chosen and cells.ndim == 2 else _evident(values, views))
    if not order or not (chosen or _roles(views[order])):
        options = []
        for order in [given] if given else views:
            choices = [""] if chosen or _roles(views[order]) else _options(views[order])
            options += [f"{order}:{choice}" for choice in choices]
        problem = f"these {size} numbers have no names, and can be read in several ways."
        raise request.error(0, problem, options)
    if not given and (others := [other for other in views if other != order and _roles(views[other])]):
        advice = " or ".join(map(request.spell, others))
        request.warn(0, f"reading these {size} numbers as {order}; for another order, give {advice}.")
    columns = list(np.moveaxis(cells.transpose(readings[order]), -1, 0))
    roles = {role: index for index, role in enumerate(() if chosen else _roles(views[order]))}
    names = [str(index + 1) for index in range(len(columns))]
    return Table(names=names, columns=columns, roles=roles, origin=f"{size} numbers as {order}"), order


def _evident(values: np.ndarray, views: dict[str, np.ndarray]) -> str | None:
    """The order of the axes, if custom or the values leave only one."""
    rows = next(iter(views))
    if values.shape == (3, 2):  # three users, unless the last row looks like the height of two
        (x1, x2), (y1, y2), (z1, z2) = values
        if z1 == z2 and _is_height(values[2]) and (z1 == 0 or x1 != x2 or y1 != y2):
            return None
    if rows == "Kx2" or "realization" in _roles(views[rows]):
        return rows
    possible = [order for order, view in views.items() if _is_possible(view) and order[:3] != "KxR"]
    return possible[0] if len(possible) == 1 else None


def _is_possible(values: np.ndarray) -> bool:
    width, last = values.shape[-1], values[..., -1]
    return width == 2 or (width == 3 and _is_height(last)) or _is_noise(last) or _layouts(values) is not None


def _roles(values: np.ndarray) -> tuple[str, ...]:
    """The roles of the columns, if they are beyond doubt."""
    width, first, last = values.shape[-1], values[..., 0], values[..., -1]
    if width == 2:
        return ("x", "y")
    if (layouts := _layouts(values)) is not None:
        x, y = layouts[..., 1], layouts[..., 2]
        numbers_users = x.shape[1] == 1 or (x[0, 0] in (0, 1) and (np.diff(x) == 1).all() and _is_whole(x))
        like_a_grid = (y == y[0, 0]).all() or (len(x) > 1 and (x == x[0]).all())
        fits = _is_noise(last) if width == 4 else not (_is_noise(last) or like_a_grid)
        return ("realization", "x", "y", "noise_dbm")[:width] if fits and not numbers_users else ()
    last_may_be_group = _is_whole(last) and np.ptp(last)
    first_may_be_label = (
        first.ndim == 1 and _is_whole(first) and (np.ptp(last) or len(set(first)) < len(first))
    )
    sure = width == 3 and _is_height(last) and not (last_may_be_group or first_may_be_label)
    return ("x", "y", "z") if sure else ()


def _layouts(values: np.ndarray) -> np.ndarray | None:
    """The rows in layouts, if the first column counts from 0 or 1 in equal runs."""
    if values.ndim == 3 or values.shape[1] not in (3, 4) or len(values) < 2 or values[0, 0] not in (0, 1):
        return None
    counter = values[:, 0] - values[0, 0]
    users = int((counter == 0).sum())
    counts = len(values) % users == 0 and np.array_equal(counter, np.arange(len(values)) // users)
    return values.reshape(-1, users, values.shape[1]) if counts else None


def _options(values: np.ndarray) -> list[str]:
    """Choices for three or four columns that their values allow."""
    width, first, last = values.shape[-1], values[..., 0], values[..., -1]
    tail = f":noise_dbm@{width}" if _is_noise(last) else ":z@3" if width == 3 else ""
    options = ["x@1:y@2" + tail]
    if _is_whole(last):
        options.append(f"x@1:y@2:group@{width}")
    if values.ndim == 2 and (_is_whole(first) or np.isnan(first).all()):
        places = ["x@2:y@3" + tail, "x@3:y@4"] if width == 4 else ["x@2:y@3"]
        options += [f"realization@{label}:{place}" for place in places for label in ("1", "none")]
    return options


def _is_whole(column: np.ndarray) -> bool:
    return bool((column == column.round()).all())


def _is_noise(column: np.ndarray) -> bool:
    return bool((column < _NOISE_LIKE).all())


def _is_height(column: np.ndarray) -> bool:
    level = column.size > 2 and (column == column.flat[0]).all()
    return bool((column >= 0).all() and (level or (column <= _TALLEST_USER_M).all()))
