"""Find the users among the variables of a MATLAB file."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.formats.userfile.matload import load_variables
from pinchcast.formats.userfile.names import columns_named, is_header, other_unit_in, recognise
from pinchcast.formats.userfile.table import Row, Table, listed, shown

_MEND = "Save only the vectors x and y, with realization and noise_dbm if needed."


def matlab_table(data: bytes, source: str) -> Table:
    variables = load_variables(data, source)
    structs = {name: value for name, value in variables.items() if is_header(_field_names(value))}
    holders = [name for name in variables if name in structs or columns_named([name]) & {"x", "y"}]
    if structs and len(holders) > 1:
        raise UsageError(f"{source}: the variables {listed(holders)} each hold positions. {_MEND}")
    if structs:
        ((name, value),) = structs.items()
        fields = {field: _field(value, field) for field in _field_names(value)}
        if beside := [other for other in variables if _is_optional(other, missing_from=list(fields))]:
            raise UsageError(
                f"{source}: {listed(beside)} is outside the struct {shown(name)}. Make it a field."
            )
        return _vector_table(fields, _variable(source, name))
    if is_header(list(variables)):
        return _vector_table(variables, source)
    return _matrix_table(variables, source)


def _is_optional(name: str, missing_from: list[str]) -> bool:
    return bool(columns_named([name]) & ({"realization", "noise_dbm"} - columns_named(missing_from)))


def _variable(source: str, name: str) -> str:
    place = f"{source}, variable {shown(name)}"
    if unit := other_unit_in(name):
        raise UsageError(f"{place}: the name gives the unit {shown(unit)}. Convert to metres and rename it.")
    return place


def _field_names(value: Any) -> list[str]:
    return list(value.dtype.names or ()) if isinstance(value, np.ndarray) else []


def _field(struct: np.ndarray, name: str) -> Any:
    """A field of a single struct, or a cell array of that field over a struct array."""
    return struct[name].flat[0] if struct.size == 1 else struct[name]


def _is_real(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiu"


def _vector(value: Any) -> np.ndarray | None:
    """The elements of a vector of numbers, or of a cell vector of single numbers or words."""
    if not isinstance(value, np.ndarray) or sum(length > 1 for length in value.shape) > 1:
        return None
    if _is_real(value):
        return value.ravel()
    if value.dtype.kind == "O" and all(isinstance(item, np.ndarray) and item.size < 2 for item in value.flat):
        return np.array([item.item() if item.size else "" for item in value.flat], dtype=object)
    return None


def _vector_table(variables: dict[str, Any], source: str) -> Table:
    vectors = {name: vector for name, value in variables.items() if (vector := _vector(value)) is not None}
    known = [name for name in variables if (found := recognise(name)) and found.column != "z"]
    for name in known:
        if name not in vectors:
            size = "x".join(map(str, np.shape(variables[name])))
            raise UsageError(
                f"{source}: {shown(name)} (size {size}) is not a vector of real numbers. "
                "Give one element per user, and group them with a vector realization."
            )
        if len(vectors[name]) != len(vectors[known[0]]):
            raise UsageError(
                f"{source}: {shown(name)} has length {len(vectors[name])}, but {shown(known[0])} has length "
                f"{len(vectors[known[0]])}. Give each one element per user."
            )
    columns = {name: vector for name, vector in vectors.items() if len(vector) == len(vectors[known[0]])}
    return Table(
        source, chain([Row(0, list(columns))], _rows(zip(*columns.values(), strict=True))), "element"
    )


def _matrix_table(variables: dict[str, Any], source: str) -> Table:
    if any(type(value).__name__ == "MatlabOpaque" for value in variables.values()):
        raise UsageError(
            f"{source}: the file holds a MATLAB table or another object, which only MATLAB can read. "
            "Export it with writetable, or save the vectors x and y."
        )
    arrays = [name for name, value in variables.items() if _is_real(value) and value.size > 1]
    if len(arrays) != 1 or any(_is_optional(name, missing_from=[]) for name in variables):
        found = listed(list(variables)) or "no variables"
        raise UsageError(f"{source}: found {found}, but not x and y, nor one matrix on its own. {_MEND}")
    name, matrix = arrays[0], variables[arrays[0]]
    place = _variable(source, name)
    if matrix.ndim != 2 or not 2 <= matrix.shape[1] <= 4 or recognise(name):
        size = "x".join(map(str, matrix.shape))
        raise UsageError(f"{place}: this {size} array is not a table with one user per row. {_MEND}")
    return Table(place, _rows(matrix), "row")


def _rows(records: Iterable[Iterable[Any]]) -> Iterator[Row]:
    for number, record in enumerate(records, start=1):
        cells = [str(item.item() if isinstance(item, np.generic) else item).strip() for item in record]
        if any(cells):
            yield Row(number, cells)
