"""Reads a user's YAML file, however an editor saved it."""

import re
from pathlib import Path
from typing import Any

import yaml
from omegaconf._utils import get_yaml_loader

from pinchcast.errors import UsageError
from pinchcast.formats.userfile.decoding import marked_encoding

_UNREADABLE = "\N{REPLACEMENT CHARACTER}"


def text_of(path: Path) -> str:
    """The file's text. Bytes of a legacy code page become replacement characters."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise UsageError(f"{path} cannot be read ({error.strerror}): check its permissions.") from None
    unmarked = "utf-16-be" if raw[:1] == b"\0" else "utf-16-le" if raw[1:2] == b"\0" else "utf-8"
    encoding = marked_encoding(raw) or unmarked
    return raw.decode(encoding, errors="replace").lstrip("\N{BYTE ORDER MARK}").rstrip("\x1a")


def read(path: Path) -> tuple[Any, str | None]:
    """The file's data, by Hydra's rules for numbers and repeated keys, and the package that it names."""
    text = text_of(path)
    try:
        data = yaml.load(text, get_yaml_loader())
    except (yaml.YAMLError, ValueError, TypeError) as error:
        mark = getattr(error, "problem_mark", None)
        cause = " ".join(str(getattr(error, "problem", None) or error).split())
        place = f"{path}, line {mark.line + 1}," if mark else path
        raise UsageError(f"{place} is not YAML: {cause}.") from None
    if _UNREADABLE in repr(data):  # in a comment it does no harm
        raise UsageError(f"{path} has a key or value that is not UTF-8: save the file as UTF-8.")
    header = re.search(r"^(?:---)?\s*#\s*@package\b([^#\n]*)", "\n".join(text.splitlines()), re.MULTILINE)
    if header and len(header[1].split()) != 1:
        raise UsageError(f"{path}: the package line must name one package, as in `# @package _global_`.")
    return data, header[1].strip() if header else None
