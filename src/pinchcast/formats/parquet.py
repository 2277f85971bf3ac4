"""Results as a Parquet table with one row for each realization, written and read in batches.

A value that does not exist is NaN in an array and null in the table, so that SQL's averages pass over it.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pinchcast.model.designs import Stop
from pinchcast.model.results import Results

_STOPS = np.array([stop.name.lower() for stop in Stop])


def write(batches: Iterable[Results], path: Path) -> Iterator[Results]:
    """Write each batch as a row group and pass it on. The file is whole once the batches are used up."""
    writer = None
    try:
        for batch in batches:
            table = _table(batch)
            # Doubles at full precision hardly compress, and trying costs more than solving does.
            writer = writer or pq.ParquetWriter(
                path, table.schema, compression="none", use_dictionary=["stop"]
            )
            writer.write_table(table)
            yield batch
    finally:
        if writer:
            writer.close()


def read(path: Path) -> Iterator[Results]:
    """The batches that were written."""
    with pq.ParquetFile(path) as file:
        names = [
            name.removesuffix("_certificate")
            for name in file.schema_arrow.names
            if name.endswith("_certificate")
        ]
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
    return values.view(complex)[..., 0] if name.endswith("beamformer") else values
