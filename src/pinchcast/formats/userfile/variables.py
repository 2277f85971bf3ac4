"""Load the named arrays of a MATLAB, NumPy, JSON or Parquet file."""

import io
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.formats.userfile.exported import FIELDS
from pinchcast.formats.userfile.matload import load_variables
from pinchcast.formats.userfile.table import check_size, reading
from pinchcast.formats.userfile.workspace import UNREADABLE, Variables


def matlab_variables(data: bytes, source: str) -> Variables:
    return _flatten(load_variables(data, source))


def numpy_variables(data: bytes, source: str) -> Variables:
    with reading(
        f"{source}: this NumPy file is damaged, or holds Python objects, which are never unpickled. "
        "Save an array of numbers, as in np.save(file, np.asarray(xy, float))."
    ):
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        return _flatten({"array": loaded} if isinstance(loaded, np.ndarray) else dict(loaded))


def parquet_variables(data: bytes, source: str) -> Variables:
    import pyarrow.parquet as pq

    with reading(f"{source}: this Parquet file is damaged. Write it again."):
        file = pq.ParquetFile(io.BytesIO(data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_size(source, sum(group.total_byte_size for group in groups), "the unpacked file")
        return _flatten(file.read(_wanted(file.schema_arrow.names), use_threads=False).to_pydict())


def json_variables(text: str, source: str) -> Variables:
    with reading(f"{source}: this JSON file is damaged or cut short. Write it again."):
        content, end = json.JSONDecoder().raw_decode(text := text.strip())
        if re.match(r"[ \t\r]*\n\s*[\[{]", text[end:]):
            raise UsageError(f"{source}: this is JSON Lines. Save it as CSV, or as one JSON list of records.")
        if text[end:]:
            raise ValueError("Text follows the JSON value.")
        if isinstance(content, dict) and "hash" in content and "realizations" in content:
            rows, config = content["realizations"], json.dumps(content.get("config", {}))
            content = {name: [row[name] for row in rows] for name in _wanted(list(rows[0]))}
            content["config"] = config  # as text, like that of a .mat file
        return _flatten(content if isinstance(content, dict) else {"array": content})


def _wanted(names: list[str]) -> list[str]:
    """Of a pinchcast result, only the columns about its receivers."""
    return [name for name in names if name in FIELDS] if {"users", "user_rates"} <= {*names} else names


def _flatten(loaded: dict[str, Any]) -> Variables:
    return {name: array for key, value in loaded.items() for name, array in _arrays(key, value)}


def _arrays(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Open structs and records into their fields, and stack cells and lists."""
    if type(value).__name__ == "MatlabOpaque":
        value = UNREADABLE
    elif isinstance(value, np.ndarray) and value.dtype.names:
        boxed = value.size == 1 and all(value.dtype[key].kind == "O" for key in value.dtype.names)
        value = {key: value[key].flat[0] if boxed else value[key] for key in value.dtype.names}
    elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        keys = dict.fromkeys(key for item in value for key in item)
        value = {key: [item.get(key) for item in value] for key in keys}
    if isinstance(value, dict) and not all(map(str.isdigit, value)):
        for key, field in value.items():
            yield from _arrays(f"{name}.{key}", field)
        return
    try:
        if isinstance(value, dict):  # pandas writes a column to JSON by its index
            value = list(value.values())
        elif isinstance(value, np.ndarray) and value.dtype.kind == "O":
            value = _stack(value)
        array = np.asarray(value)
        yield name, array.astype(str) if array.dtype.kind == "S" else array
    except (ValueError, TypeError):
        yield name, np.array(["of unequal sizes"] * len(value))


def _stack(cells: np.ndarray) -> np.ndarray:
    """A MATLAB cell array as one array: the cells go along its first axis."""
    items = [np.squeeze(cell) if np.size(cell) else np.array("") for cell in cells.flat]
    return np.array([item if item.ndim else item.item() for item in items])
