"""Read the one sheet of an .xlsx workbook that holds the table."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice, repeat
from typing import Any

from pinchcast.errors import UsageError
from pinchcast.formats.userfile.columns import find_header, is_data
from pinchcast.formats.userfile.table import HEAD_ROWS, Row, Table, check_size, listed, log, shown

_EXCEL_ROWS = 1_048_576
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")


def workbook_table(data: bytes, source: str) -> Table:
    with _reading(source):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(source, sum(part.file_size for part in archive.infolist()), "the unpacked workbook")
            has_formulas = any(
                _FORMULA.search(archive.read(name)) for name in archive.namelist() if "worksheets/" in name
            )
        sheets = _load(data, saved_values=True)
        formulas = _load(data, saved_values=False) if has_formulas else {}
    heads = {
        name: list(islice(_rows(sheet, formulas.get(name), source), HEAD_ROWS))
        for name, sheet in sheets.items()
    }
    name = _choose_sheet(heads, source)
    return Table(f"{source}, sheet {shown(name)}", _rows(sheets[name], formulas.get(name), source), "row")


@contextmanager
def _reading(source: str) -> Iterator[None]:
    """openpyxl lets any zip, XML or lookup error through, and warns about styles it does not know."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except UsageError:
        raise
    except Exception as error:
        raise UsageError(
            f"{source}: this is a damaged workbook or some other zip file. Save it again as .xlsx or CSV."
        ) from error


def _load(data: bytes, saved_values: bool) -> dict[str, Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=saved_values, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record too small a size, which would cut rows off
    return {sheet.title: sheet for sheet in book.worksheets}


def _rows(sheet: Any, formulas: Any, source: str) -> Iterator[Row]:
    written = repeat(()) if formulas is None else formulas.values
    rows = enumerate(zip(sheet.values, written, strict=False), start=1)
    while True:
        with _reading(source):
            batch = list(islice(rows, HEAD_ROWS))
            if batch and batch[-1][0] > _EXCEL_ROWS:
                raise ValueError("more rows than a sheet can have")
        if not batch:
            return
        for number, (values, entries) in batch:
            cells = ["" if value is None else str(value).strip() for value in values]
            if not any(cells):
                # A row of formulas that were never calculated is not a blank row.
                cells = _uncalculated(values, entries)
            if any(cells):
                yield Row(number, cells)


def _uncalculated(values: tuple[Any, ...], entries: tuple[Any, ...]) -> list[str]:
    """The formulas of a row without values, except those that can leave their cell blank on purpose."""
    return [
        entry if value is None and isinstance(entry, str) and entry[:1] == "=" and '""' not in entry else ""
        for value, entry in zip(values, entries, strict=False)
    ]


def _choose_sheet(heads: dict[str, list[Row]], source: str) -> str:
    named = [name for name, head in heads.items() if find_header(head) is not None]
    numeric = [name for name, head in heads.items() if any(map(is_data, head))]
    filled = [name for name, head in heads.items() if head]
    found = named or numeric or (filled if len(filled) == 1 else [])
    if not found:
        raise UsageError(f"{source}: no sheet has columns x and y. Give a header x, y and one row per user.")
    if len(found) > 1:
        raise UsageError(
            f"{source}: the sheets {listed(found)} each hold a table. Keep one, or save it as CSV."
        )
    if others := [name for name in numeric if name != found[0]]:
        log.warning(
            f"{source}: reading sheet {shown(found[0])} and ignoring the numbers in {listed(others)}."
        )
    return found[0]
