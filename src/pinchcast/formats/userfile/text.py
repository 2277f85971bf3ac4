"""Find the separator of a text table and split its lines into cells."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from pinchcast.errors import UsageError
from pinchcast.formats.userfile.choices import Request
from pinchcast.formats.userfile.names import is_header, numbered
from pinchcast.formats.userfile.numerals import complex_parts, count_numbers
from pinchcast.formats.userfile.table import HEAD_ROWS, Row, shown

_SEPARATORS = ("\t", ";", ",", "|", " ")
_MAX_LINE = 50_000  # for lines with quotes, as the csv module limits the length of a cell
_DECLARED = re.compile(r'\s*"?sep=([^\w"\n])"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_LINE = re.compile(r".+")
# "#N/A", "####" and the label "#1" are cells, so a comment needs a space or a word after its mark.
_COMMENT = re.compile(r"\s*(?:[#%]+ +(?![ ,;|\t])|[#%]\s*$|[#%](?=[A-Za-z]\w*(?:[\s,;(\[]|$)))")
_UNIT_AFTER_SPACE = re.compile(r"(?<=[^\W\d])\s+(?=[(\[])")


def text_rows(request: Request, text: str) -> Iterator[Row]:
    if declared := _DECLARED.match(text):
        separator = declared[1]
        text = "\n" * declared[0].count("\n") + text[declared.end() :]
    else:
        separator = _find_separator([line for _, line in islice(_lines(request, text), HEAD_ROWS)])
    request.separator, lines = separator, _lines(request, text)
    for number, line in lines:
        if comment := _COMMENT.match(line):
            row = Row(number, _split_comment(line[comment.end() :], separator), comment=True)
        elif '"' in line and separator != " ":
            row = Row(number, _split_quoted(line, lines, separator, request.place(number)))
        else:
            row = Row(number, _split(line, separator))
        if any(row.cells):
            yield row


def _lines(request: Request, text: str) -> Iterator[tuple[int, str]]:
    """Yield the non-blank lines with their numbers, without holding them all in memory."""
    number, position = 1, 0
    for match in _LINE.finditer(text):
        number += match.start() - position
        position = match.end()
        line = match[0]
        if len(line) > _MAX_LINE and '"' in line:
            raise request.error(number, f"the line has {len(line)} characters. Put one user on each line.")
        if line.strip(" \t,;") and not line.startswith("```"):
            yield number, line


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        if "(" in line or "[" in line:
            line = _UNIT_AFTER_SPACE.sub("", line)
        if '"' not in line:
            return line.split()
        line = " ".join(line.split())
    elif '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _find_separator(lines: list[str]) -> str:
    """Prefer the separator that yields a header and numbers, then the one that yields most numbers."""
    lines = [line for line in lines if not _COMMENT.match(line)]
    scores: dict[str, tuple[int, float, bool]] = {}
    for separator in _SEPARATORS:
        rows = [_split(line, separator) for line in lines]
        counts = [count_numbers(cells) for cells in rows]
        data_rows = sum(count >= 2 for count in counts)
        has_header = any(is_header(cells) or is_header(list(numbered(cells))) for cells in rows)
        if has_header and any(counts):
            return separator
        filled = sum(max(bool(cell), len(complex_parts(cell))) for cells in rows for cell in cells)
        scores[separator] = (data_rows, sum(counts) / max(filled, 1), has_header)
    return max(scores, key=scores.__getitem__)


def _split_comment(line: str, separator: str) -> list[str]:
    """numpy.savetxt writes its header as it was typed, whatever separates the numbers."""
    for candidate in (separator, *_SEPARATORS):
        if is_header(cells := _split(line, candidate)):
            return cells
    return _split(line, separator)


def _split_quoted(line: str, rest: Iterator[tuple[int, str]], separator: str, place: str) -> list[str]:
    """Split a row whose quoted cells may run over several lines, but not over other rows of numbers."""
    unclosed = f"{place}: a quote in {shown(line)} is not closed. Close it or delete it."

    def pieces() -> Iterator[str]:
        yield line + "\n"
        for _, following in rest:
            before_quote, quote, after_quote = following.partition('"')
            if count_numbers(_split(before_quote, separator)) >= 2:
                break
            if quote and after_quote[:1].isalnum():  # this quote opens a cell of the next row
                break
            yield following + "\n"
        raise UsageError(unclosed)

    try:
        cells = next(csv.reader(pieces(), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise UsageError(unclosed) from None
    return [cell.strip() for cell in cells]
