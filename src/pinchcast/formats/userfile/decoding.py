"""Turn the bytes of a text file into text with plain line ends."""

import codecs
import re
from contextlib import suppress

from pinchcast.errors import UsageError

# The UTF-32 marks come first because one of them starts with a UTF-16 mark.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_LINE_ENDS = ("\r\r\n", "\r\n", "\r", "\f", "\u2028", "\u2029")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")


def decode(data: bytes, source: str) -> str:
    text = _decode(data, source).removesuffix("\x1a")  # the end-of-file mark of DOS
    text = _INVISIBLE.sub("", text)
    for end in _LINE_ENDS:
        text = text.replace(end, "\n")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise UsageError(
            f"{source}, line {line}: {control[0]!r} is binary data, not text. "
            "Save the table as CSV, .xlsx or .mat."
        )
    return text


def _decode(data: bytes, source: str) -> str:
    if encoding := marked_encoding(data) or _unmarked_utf16(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            raise UsageError(
                f"{source}: the {encoding.upper()} text is damaged at byte {error.start}. "
                "Save the table again as CSV."
            ) from None
    # Digits and separators are the same in all legacy code pages, so a wrong guess alters no number.
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return data.removeprefix(codecs.BOM_UTF8).decode(encoding)
    return data.decode("latin-1")


def marked_encoding(data: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by their byte-order mark."""
    return next((encoding for encoding, marks in _MARKS.items() if data.startswith(marks)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    """Recognise UTF-16 by the zero byte beside each digit."""
    start = data[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 4, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
