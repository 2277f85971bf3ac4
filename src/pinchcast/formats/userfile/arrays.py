"""Decide which axis of an array is which, and what its unnamed columns are; turn arrays into rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from pinchcast.formats.userfile.choices import Unclear
from pinchcast.formats.userfile.columns import Columns, assign
from pinchcast.formats.userfile.table import Row, Table

# A column that stays below this looks like a noise power in dBm rather than a coordinate.
_NOISE_LIKE = -30.0
_TALLEST_USER_M = 3.0


@dataclass(frozen=True)
class Fields:
    """Arrays of one shape, (K,) or (R, K), and the roles that their places give to some of them."""

    arrays: dict[str, np.ndarray]
    roles: dict[str, str]
    order: str = ""  # the axes as they were in the file, such as Kx2xR

    @property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.arrays.values())).shape


def to_columns(table: Table, fields: Fields, origin: str, lines: Sequence[int] = ()) -> Columns:
    """One row for each user; ``lines`` number them if each was a row of the file."""
    arrays, roles = dict(fields.arrays), dict(fields.roles)
    if len(fields.shape) == 2:
        arrays["R"], roles["realization"] = np.indices(fields.shape)[0], "R"
    records = zip(*(array.flat for array in arrays.values()), strict=True)

    def rows() -> Iterator[Row]:
        for index, record in enumerate(records):
            cells = [str(item.item() if isinstance(item, np.generic) else item).strip() for item in record]
            if any(cells):
                yield Row(lines[index] if lines else index + 1, cells)

    names = list(arrays)
    table = replace(table, rows=rows(), row_word=table.row_word if lines else "element")
    columns = assign(table, Row(0, names), {role: names.index(name) for role, name in roles.items()})
    return replace(columns, origin=f"{origin} as {fields.order}" if fields.order else origin)


def size_of(array: np.ndarray) -> str:
    return "x".join(map(str, array.shape))


def pair_fields(table: Table, pair: dict[str, np.ndarray]) -> Fields:
    """Read x and y, given as two vectors or as two matrices."""
    (x_name, x), (y_name, y) = ((name, np.atleast_1d(array.squeeze())) for name, array in pair.items())
    if x.shape != y.shape or x.ndim > 2:
        raise table.error(
            0,
            f"{x_name!r} has size {size_of(x)}, but {y_name!r} has size {size_of(y)}. "
            "Give two vectors, or two matrices, of one size.",
        )
    order = table.request.pick(["RxK", "KxR"]) or ""
    if x.ndim == 2 and not order:
        problem = f"{table.source}: each row of the {size_of(x)} positions may be a layout, or each column."
        raise Unclear(problem, ["RxK", "KxR"])
    if order:
        shape = x.shape if x.ndim == 2 else (len(np.atleast_2d(pair[x_name])), -1)
        x, y = x.reshape(shape), y.reshape(shape)
    x, y = (x.T, y.T) if order == "KxR" else (x, y)
    return Fields(arrays={x_name: x, y_name: y}, roles={"x": x_name, "y": y_name}, order=order)


def orders(shape: tuple[int, ...], any_width: bool = False) -> dict[str, list[int]]:
    """Each reading of a shape by its name, such as 2xK, with the transposition that puts it in order."""
    letters = {2: "KC", 3: "RKC"}.get(len(shape), "")
    found = {}
    for order in permutations(letters) if letters else ():
        width = shape[order.index("C")]
        if width in (2, 3) or (order == ("K", "C") and width == 4) or (any_width and width > 1):
            found["x".join(order).replace("C", str(width))] = [order.index(letter) for letter in letters]
    return found


def matrix_fields(table: Table, cells: np.ndarray, values: np.ndarray, matlab: bool = False) -> Fields:
    """Read a matrix, or a stack of them. ``values`` are the numbers in ``cells``, NaN where there is none."""
    chosen_columns = table.request.role("x") is not None
    readings = orders(values.shape, any_width=chosen_columns)
    if not readings:
        raise table.error(
            0,
            f"these {size_of(values)} numbers have no axis for x and y. Give a header such as x,y or "
            "realization,x,y, or choose the columns, as in :x@1:y@2.",
        )
    views = {word: values.transpose(axes) for word, axes in readings.items()}
    meanings = {word: _meaning(view) for word, view in views.items()}
    order = table.request.pick(list(readings))
    if order is None and chosen_columns and values.ndim == 2:
        order = next(iter(readings))
    possible = [order] if order else _likely(meanings, values, matlab)
    if len(possible) != 1 or not (chosen_columns or meanings[possible[0]][0]):
        doubts = [doubt for word in possible if (doubt := meanings[word][1])]
        raise Unclear(
            f"{table.source}: these {size_of(values)} numbers have no names, and "
            f"{doubts[0] if doubts else 'there are several ways to read them'}.",
            [
                f"{word}:{choice}"
                for word in ([order] if order else readings)
                for choice in ([""] if chosen_columns or meanings[word][0] else _options(views[word]))
            ],
        )
    word = possible[0]
    roles = () if chosen_columns else meanings[word][0]
    others = [other for other in readings if other != word and meanings[other][0]]
    if others and not order:
        spelt = " or ".join(map(table.request.spell, others))
        table.warn(0, f"reading these {size_of(values)} numbers as {word}; for another order, give {spelt}.")
    ordered = cells.transpose(readings[word])
    return Fields(
        arrays={str(i + 1): ordered[..., i] for i in range(ordered.shape[-1])},
        roles={role: str(i + 1) for i, role in enumerate(roles)},
        order=word,
    )


def _options(values: np.ndarray) -> list[str]:
    """Choices for three or four columns that their values allow."""
    width, first, last = values.shape[-1], values[..., 0], values[..., -1]
    noise, whole = bool((last < 0).all()), _is_whole(last)
    tail = f":noise_dbm@{width}" if noise else f":z@{width}" * (width == 3)
    options = ["x@1:y@2" + tail, *[f"x@1:y@2:group@{width}"] * whole]
    if values.ndim == 2 and (_is_whole(first) or np.isnan(first).all()):
        places = ["x@2:y@3" + tail * (width == 4), *["x@3:y@4"] * (width == 4)]
        options += [f"realization@{label}:{place}" for place in places for label in ("1", "none")]
    return options


def _is_whole(column: np.ndarray) -> bool:
    return bool((column == column.round()).all())


def _likely(meanings: dict[str, tuple[tuple[str, ...], str]], values: np.ndarray, matlab: bool) -> list[str]:
    """The orders that the values allow, narrowed to the customary one where there is one."""
    possible = [word for word, (roles, doubt) in meanings.items() if roles or doubt]
    if values.ndim == 3:
        # NumPy stacks along the first axis, and MATLAB along the last.
        usual = [word for word in possible if word.startswith("RxK") or (matlab and word.endswith("R"))]
        return usual or list(meanings)
    if values.shape == (3, 2):
        z = values[2]
        if z[0] == z[1] and _is_height(z) and (z[0] == 0 or (values[:, 0] != values[:, 1]).any()):
            return list(meanings)
    by_rows = f"Kx{values.shape[1]}"
    if by_rows == "Kx2" or "realization" in meanings.get(by_rows, [()])[0]:
        return [by_rows]
    return possible


def _is_height(column: np.ndarray) -> bool:
    level = column.size > 2 and (column == column.flat[0]).all()
    return bool((column >= 0).all() and (level or (column <= _TALLEST_USER_M).all()))


def _meaning(values: np.ndarray) -> tuple[tuple[str, ...], str]:
    """The roles of the columns if they are beyond doubt, or else the doubt if there is reason for one."""
    width, first, last = values.shape[-1], values[..., 0], values[..., -1]
    if width == 2:
        return ("x", "y"), ""
    if values.ndim == 2 and width <= 4 and len(values) > 1 and first[0] in (0, 1):
        counter = first - first[0]
        users = int((counter == 0).sum())
        if len(values) % users == 0 and np.array_equal(counter, np.arange(len(values)) // users):
            doubt = _doubt(values.reshape(-1, users, width))
            return () if doubt else ("realization", "x", "y", "noise_dbm")[:width], doubt
    if (last < _NOISE_LIKE).all():
        return (), "the last column may be noise_dbm"
    if width > 3 or not _is_height(last):
        return (), ""
    if _is_whole(last) and np.ptp(last):
        return (), "the last column may be z or the group"
    if values.ndim == 2 and _is_whole(first) and (np.ptp(last) or len(set(first)) < len(first)):
        return (), "the first column may be x or a label"
    return ("x", "y", "z"), ""


def _doubt(layouts: np.ndarray) -> str:
    """What speaks against realization, x, y (and noise_dbm) for columns of which the first is a counter."""
    x, y = layouts[..., 1], layouts[..., 2]
    if layouts.shape[1] == 1:
        return "the first column may number users or layouts"
    if x[0, 0] in (0, 1) and (np.diff(x) == 1).all() and _is_whole(x):
        return "the second column may number the users"
    if layouts.shape[2] == 4:
        return "" if (layouts[..., 3] < _NOISE_LIKE).all() else "the last column may be a coordinate"
    if (y < _NOISE_LIKE).all():
        return "they may be x, y, noise_dbm"
    if (y == y[0, 0]).all() or (len(x) > 1 and (x == x[0]).all()):
        return "they may be x, y, z"
    return ""
