"""Load the named arrays of a MATLAB, Octave, NumPy, JSON or Parquet file."""

import io
import json
import re
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from pinchcast.formats.userfile.matload import load_variables
from pinchcast.formats.userfile.table import check_size, reading
from pinchcast.formats.userfile.workspace import UNREADABLE, Variables

_EXPORTED = ("users", "user_rates", "noise_dbm", "groups")
_OCTAVE_NUMBERS = re.compile(r"(?:global )?(?:float |u?int\d+ )?(?:complex )?(?:matrix|scalar)")


def matlab_variables(data: bytes, source: str) -> Variables:
    loaded = load_variables(data, source)
    for name, value in loaded.items():
        if type(value).__name__ == "MatlabOpaque":
            loaded[name] = UNREADABLE
    return _flatten(loaded)


def numpy_variables(data: bytes, source: str) -> Variables:
    with reading(
        f"{source}: this NumPy file is damaged, or holds Python objects, which are never unpickled. "
        "Save an array of numbers, as in np.save(file, np.asarray(xy, float))."
    ):
        if data.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                check_size(source, sum(part.file_size for part in archive.infolist()), "the unpacked file")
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
        content = json.loads(text)
        if isinstance(content, dict) and "hash" in content and "realizations" in content:
            rows = content["realizations"]
            content = {name: [row[name] for row in rows] for name in _wanted(list(rows[0]))}
        elif isinstance(content, dict) and {"columns", "data"} <= set(content):  # pandas' split form
            if not all(isinstance(name, int) for name in content["columns"]):
                content = dict(
                    zip(map(str, content["columns"]), zip(*content["data"], strict=True), strict=True)
                )
            else:
                content = content["data"]
        return _flatten(content if isinstance(content, dict) else {"array": content})


def octave_variables(text: str, source: str) -> Variables:
    variables = {}
    with reading(
        f"{source}: this file in Octave's text format holds more than plain matrices, or is damaged. "
        "Save it again with save('-v7', ...)."
    ):
        for block in re.split(r"^[#%] name: ", text, flags=re.MULTILINE)[1:]:
            name, _, block = block.partition("\n")
            facts = dict(re.findall(r"^[#%] (\w+): (.*?)\s*$", block, re.MULTILINE))
            if facts["type"].endswith(("string", "bool", "bool matrix", "range")):
                continue
            if not _OCTAVE_NUMBERS.fullmatch(facts["type"]):
                raise ValueError(facts["type"])
            words = re.sub(r"[#%].*", "", block).split()
            rank = int(facts.get("ndims", 0))
            shape = [int(n) for n in words[:rank] or (facts.get("rows", 1), facts.get("columns", 1))]
            parts = [[float(part) for part in word.strip("()").split(",")] for word in words[rank:]]
            values = np.array([complex(*part) if "complex" in facts["type"] else part[0] for part in parts])
            variables[name.strip()] = values.reshape(shape, order="F" if rank else "C")
    return variables


def _wanted(names: list[str]) -> list[str]:
    """Of a pinchcast result, only the columns about its users."""
    return [name for name in names if name in _EXPORTED] if {*_EXPORTED[:2]} <= {*names} else names


def _flatten(loaded: dict[str, Any]) -> Variables:
    return {name: array for key, value in loaded.items() for name, array in _arrays(key, value)}


def _arrays(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Open structs and records into their fields, and stack cells and lists."""
    if isinstance(value, np.ndarray) and value.dtype.names:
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
    """A MATLAB cell array as one array: vectors become rows, and matrices go along a last axis."""
    items = [np.squeeze(cell) if np.size(cell) else np.array("") for cell in cells.flat]
    if all(item.ndim == 0 for item in items):
        return np.array([item.item() for item in items]).reshape(cells.shape)
    return np.stack(items, axis=-1 if items[0].ndim > 1 else 0)
