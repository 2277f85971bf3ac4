"""Results as a Parquet table with one row for each realization, written and read in batches.

A value that does not exist is NaN in an array and null in the table, so that SQL's averages pass over it.
"""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pinchcast.model.designs import Stop
from pinchcast.model.results import Results, is_variable, join

_STOPS = np.array([stop.name.lower() for stop in Stop])
_ROW_GROUP_BYTES = 2**22  # the writer and each reader hold a few copies of one row group
_MOST_BATCHES = 1024  # in one row group; in memory, even a batch of one layout takes some kilobytes


def write(batches: Iterable[Results], path: Path) -> Iterator[Results]:
    """Write the batches and pass them on. The file is whole once they are used up.

    Small batches are joined, because each row group takes some kilobytes of the file to describe.
    """
    with contextlib.ExitStack() as stack:
        writer = None
        for group in _row_groups(batches):
            table = _table(join(group))
            # Doubles at full precision hardly compress, and trying costs more than solving does.
            writer = writer or stack.enter_context(
                pq.ParquetWriter(path, table.schema, compression="none", use_dictionary=["stop"])
            )
            writer.write_table(table)
            yield from group


def _row_groups(batches: Iterable[Results]) -> Iterator[list[Results]]:
    """Runs of consecutive batches. Each ends with the batch that fills a row group."""
    group, rows, row_bytes = [], 0, 0
    for batch in batches:
        group.append(batch)
        rows += len(batch.rate)
        # Joined traces are all as long as the longest, so the largest row decides.
        row_bytes = max(row_bytes, sum(values[:1].nbytes for values in batch.columns().values()))
        if rows * row_bytes >= _ROW_GROUP_BYTES or len(group) == _MOST_BATCHES:
            yield group
            group, rows, row_bytes = [], 0, 0
    if group:
        yield group


def read(path: Path) -> Iterator[Results]:
    """The results that were written, in one batch for each row group."""
    with pq.ParquetFile(path) as file:
        fixed = [name for name in file.schema_arrow.names if not is_variable(name)]
        names = [name.removesuffix("_certificate") for name in fixed if name.endswith("_certificate")]
        for group in range(file.num_row_groups):
            table = file.read_row_group(group, use_threads=False)
            columns = {name: _to_numpy(name, table[name].combine_chunks()) for name in table.column_names}
            yield Results.from_columns(columns, names)


def _table(results: Results) -> pa.Table:
    columns = {}
    for name, values in results.columns().items():
        if name == "trace":
            lengths = np.maximum(results.iterations, 1)
            offsets = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int32)
            steps = values[np.arange(values.shape[1]) < lengths[:, None]]
            columns[name] = pa.ListArray.from_arrays(offsets, _nested(steps))
        else:
            columns[name] = _nested(_STOPS[values] if name == "stop" else values)
    return pa.table(columns)


def _nested(values: np.ndarray) -> pa.Array:
    if np.iscomplexobj(values):
        values = np.stack([values.real, values.imag], axis=-1)
    array = pa.array(values.reshape(-1), mask=(values != values).reshape(-1))
    for size in reversed(values.shape[1:]):
        array = pa.FixedSizeListArray.from_arrays(array, size)
    return array


def _to_numpy(name: str, array: pa.Array) -> np.ndarray:
    if name == "stop":
        return np.array([Stop[text.upper()] for text in array.to_pylist()], np.int64)
    if name == "trace":
        offsets = array.offsets.to_numpy()
        places = offsets[:-1, None] + np.arange(np.diff(offsets).max())
        return array.values.to_numpy(zero_copy_only=False)[np.minimum(places, offsets[1:, None] - 1)]
    shape = [len(array)]
    while pa.types.is_fixed_size_list(array.type):
        shape.append(array.type.list_size)
        array = array.flatten()
    values = array.to_numpy(zero_copy_only=False).reshape(shape)
    return values.view(complex)[..., 0] if name.endswith("beamformer") and not is_variable(name) else values
