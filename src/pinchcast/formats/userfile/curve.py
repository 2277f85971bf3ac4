"""Read the points of a curve from a table of two columns, with the readers of a users file."""

import logging
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from pinchcast.formats.userfile.choices import Request, parse
from pinchcast.formats.userfile.files import open_file
from pinchcast.formats.userfile.grid import INDEX
from pinchcast.formats.userfile.numerals import count_numbers, read_numbers
from pinchcast.formats.userfile.table import Row, Table, shown

_ANY_SIZE = dict.fromkeys("xy", (-1e300, 1e300, "the unit of its axis"))
_SHAPE = "Give one row for each point, with x and then y."
log = logging.getLogger("pinchcast")


def read_curve(name: str) -> tuple[list[float], list[float]]:
    """The x and y in a text table or a workbook, by rising x."""
    request = parse(name)
    request.key = "data: "
    table = open_file(request, _table, _refuse_arrays)(request)
    values = read_numbers(request, table, table.roles, _ANY_SIZE)
    if unused := [word for word in request.words if word not in request.used]:
        raise request.misfit(unused[0], "fits nothing here")
    for warning in request.warnings.values():
        log.warning(warning)
    order = np.argsort(values["x"], kind="stable")
    return values["x"][order].tolist(), values["y"][order].tolist()


def _table(request: Request, every: Iterator[Row]) -> Table:
    """Rows without a number are titles or the header, until the first row that has one."""
    rows = [row for row in every if not row.comment]
    start = next((index for index, row in enumerate(rows) if count_numbers(row.cells)), None)
    if start is None:
        raise request.error(0, f"there are no numbers. {_SHAPE}")
    header = rows[start - 1].cells if start else []
    first = int(len(header) == 3 and header[0] in INDEX)  # pandas writes its index there
    points = [(row.cells[first:] if first else row.filled) for row in rows[start:]]
    for row, cells in zip(rows[start:], points, strict=True):
        if len(cells) != 2:
            raise request.error(row.number, f"{shown(row.text)} has {len(cells)} value(s), not 2. {_SHAPE}")
    roles = {"x": 1, "y": 0} if "".join(header).lower() == "yx" else {"x": 0, "y": 1}
    lines = np.array([row.number for row in rows[start:]])
    return Table(names=["", ""], columns=list(np.array(points).T), roles=roles, lines=lines)


def _refuse_arrays(request: Request, arrays: object) -> NoReturn:
    raise request.error(0, f"this is a file of arrays, but a curve is read from CSV or .xlsx. {_SHAPE}")
