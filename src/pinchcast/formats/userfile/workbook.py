"""Read the one sheet of an .xlsx workbook that holds the table."""

import io
import re
import zipfile
from collections.abc import Iterator
from itertools import chain, islice, repeat
from typing import Any

from pinchcast.formats.userfile.choices import Request, words_for
from pinchcast.formats.userfile.grid import find_header, is_data
from pinchcast.formats.userfile.table import HEAD_ROWS, Row, listed, reading, shown

_EXCEL_ROWS = 1_048_576
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
DAMAGED = "this is a damaged workbook or some other zip file. Save it again as .xlsx or CSV."
# A part of the archive, and words in it, that tell a format which openpyxl does not read.
_UNREAD = (
    ("mimetype", b"opendocument", "an OpenDocument file (.ods)"),
    ("xl/workbook.xml", b"purl.oclc.org/ooxml", "a Strict Open XML workbook"),
    ("xl/workbook.bin", b"", "a binary workbook (.xlsb)"),
    ("Index/Document.iwa", b"", "an Apple Numbers file"),
)


def workbook_rows(request: Request, data: bytes) -> Iterator[Row]:
    source = request.place()
    with reading(f"{source}: {DAMAGED}"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.namelist()
        for part, words, kind in _UNREAD:
            if part in parts and words in archive.read(part):
                raise request.error(0, f"this is {kind}. Save it as an Excel Workbook (.xlsx) or as CSV.")
        has_formulas = any(_FORMULA.search(archive.read(part)) for part in parts if "worksheets/" in part)
        sheets = _load(data, saved_values=True)
        formulas = _load(data, saved_values=False) if has_formulas else {}
    rows = {name: _rows(sheet, formulas.get(name), source) for name, sheet in sheets.items()}
    heads = {name: list(islice(rows[name], HEAD_ROWS)) for name in sheets}
    name = request.pick(list(heads)) or _choose_sheet(request, heads)
    request.part, request.row_word = f"sheet {shown(name)}", "row"
    return chain(heads[name], rows[name])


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
        with reading(f"{source}: {DAMAGED}"):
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


def _choose_sheet(request: Request, heads: dict[str, list[Row]]) -> str:
    named = [name for name, head in heads.items() if find_header(head) is not None]
    numeric = [name for name, head in heads.items() if any(map(is_data, head))]
    filled = [name for name, head in heads.items() if head]
    found = named or numeric or (filled if len(filled) == 1 else [])
    if not found:
        raise request.error(0, "no sheet has columns x and y. Give a header x, y and one row per user.")
    words = dict(zip(heads, words_for(list(heads)), strict=True))
    if len(found) > 1:
        raise request.error(0, f"the sheets {listed(found)} each hold a table.", [words[n] for n in found])
    if others := [name for name in numeric if name != found[0]]:
        advice = f"to read those, give {request.spell(words[others[0]])}"
        request.warn(0, f"ignoring the numbers in {listed(others)}; {advice}.")
    return found[0]
