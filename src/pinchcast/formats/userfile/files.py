"""Open a users file, tell its format from its first bytes, and write a clean one."""

import re
import stat
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.formats.userfile import variables
from pinchcast.formats.userfile.choices import Request, Unclear, parse
from pinchcast.formats.userfile.columns import Columns, find_header, named_columns, wide_columns
from pinchcast.formats.userfile.decoding import decode
from pinchcast.formats.userfile.headerless import unnamed_columns
from pinchcast.formats.userfile.layouts import UsersFile, to_layouts
from pinchcast.formats.userfile.table import HEAD_ROWS, Table, check_size, log, shown
from pinchcast.formats.userfile.text import text_table
from pinchcast.formats.userfile.workbook import workbook_table
from pinchcast.formats.userfile.workspace import workspace_columns

_Reader = Callable[[Request], Columns]
_MOST_CHOICES = 12
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook. "
    "Save it as .xlsx without a password, or as CSV",
    rb"MATLAB 7.3 MAT-file|\x89HDF": "a MATLAB v7.3 (HDF5) file. Save it again with save(..., '-v7')",
    rb"Octave-1-": "in Octave's binary format. Save it again with save('-v7', ...)",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded. Save it with np.save or to_csv",
    rb"\x1f\x8b": "compressed with gzip. Unpack it first",
}


def read_users(path: str | Path) -> UsersFile:
    """Read the layouts in a file, whose name may end in choices, as ``room.mat:loc`` does.

    Raise UsageError for anything wrong or ambiguous in it.
    """
    request = parse(path)
    source = request.file if request.file.isprintable() and request.file else repr(request.file)
    reader = _open(_read_bytes(Path(request.file), source), source)
    try:
        users, origin = _read(reader, request)
    except Unclear as doubt:
        request = _settle(reader, request, doubt)
        users, origin = _read(reader, request)
    for warning in request.warnings:
        log.warning(warning)
    log.info(f"{origin}: {_counted(users)}.")
    return users


def write_users(users: UsersFile, path: Path) -> None:
    """Write a clean CSV file that read_users reads back bit for bit."""
    named = {
        "x": users.xy[..., 0],
        "y": users.xy[..., 1],
        "noise_dbm": users.noise_dbm,
        "group": users.groups,
    }
    arrays = {name: array for name, array in named.items() if array is not None}
    try:
        with open(path, "w", encoding="ascii", newline="\n") as file:
            file.write(",".join(["realization", *arrays]) + "\n")
            for index in range(len(users.xy)):
                rows = zip(*(array[index].tolist() for array in arrays.values()), strict=True)
                file.writelines(f"{index},{','.join(map(repr, row))}\n" for row in rows)
    except OSError as error:
        raise UsageError(f"{path}: cannot be written ({error.strerror}). Choose another path.") from None


def _read(reader: _Reader, request: Request) -> tuple[UsersFile, str]:
    """The users, and where in the file they were."""
    columns = reader(request)
    users = to_layouts(columns)
    for word in request.words:
        if word not in request.used:
            raise Unclear(f"{columns.table.source}: the choice {shown(word)} fits nothing here.", wrong=word)
    names = {role: columns.header.cells[index] for role, index in columns.positions.items() if role != "z"}
    parts = [
        role if name in (role, "R") else f"{role} = {f'#{name}' if name.isdigit() else shown(name)}"
        for role, name in names.items()
    ]
    return (
        users,
        f"{columns.table.source}: read {', '.join(parts)}{' from ' * bool(columns.origin)}{columns.origin}",
    )


def _settle(reader: _Reader, request: Request, doubt: Unclear) -> Request:
    """Any of the options if they all give the same users. Otherwise refuse, with those that work."""
    errors: list[UsageError] = []
    working: list[tuple[Request, UsersFile]] = []
    for tried, users in islice(_working(reader, request, doubt, errors), _MOST_CHOICES):
        if not any(_same(users, earlier) for _, earlier in working):
            working.append((tried, users))
    if len(working) == 1 < len(doubt.options) <= _MOST_CHOICES and not errors:
        return Request(file=request.file, words=working[0][0].words)
    message = str(doubt)
    if working:
        choices = " or ".join(f"{tried.spell()} ({_counted(users)})" for tried, users in working)
        message += f" To choose, give {choices}."
    failed = [error for error in errors if not isinstance(error, Unclear)] or (errors if not working else [])
    if failed:
        message += f" One reading fails: {failed[0]}"
    raise UsageError(message) from None


def _working(
    reader: _Reader, request: Request, doubt: Unclear, errors: list[UsageError]
) -> Iterator[tuple[Request, UsersFile]]:
    """Try each option, and the options that it leads to, so that none is offered that would fail."""
    kept = [word for word in request.words if word != doubt.wrong]
    for option in doubt.options:
        words = list(dict.fromkeys([*kept, *filter(None, option.split(":"))]))
        if words == request.words or len(errors) > 4 * _MOST_CHOICES:
            continue
        tried = Request(file=request.file, words=words)
        try:
            yield tried, _read(reader, tried)[0]
        except UsageError as error:
            errors.append(error)
            # Taking back what this option added would lead round in a circle.
            if isinstance(error, Unclear) and error.wrong not in option.split(":"):
                yield from _working(reader, tried, error, errors)


def _same(one: UsersFile, other: UsersFile) -> bool:
    return all(map(np.array_equal, vars(one).values(), vars(other).values()))


def _counted(users: UsersFile) -> str:
    count, K = users.xy.shape[:2]
    groups = "" if users.groups is None else f" in {users.groups.max() + 1} groups"
    x, y = users.xy[0, 0]
    return f"{count} layout{'s' * (count > 1)} of {K} user{'s' * (K > 1)}{groups}, the first at {x:g}, {y:g}"


def _open(data: bytes, source: str) -> _Reader:
    for signature, advice in _UNREAD.items():
        if re.match(signature, data):
            raise UsageError(f"{source}: this is {advice}.")
    zipped = data.startswith(b"PK\x03\x04")
    # Version 4 files have no signature.
    matlab = data.startswith(b"MATLAB 5.0 MAT") or (source.lower().endswith(".mat") and b"\0" in data[:128])
    if data.startswith(b"\x93NUMPY") or (
        zipped and data[30 : 30 + int.from_bytes(data[26:28], "little")].endswith(b".npy")
    ):
        arrays = variables.numpy_variables(data, source)
    elif zipped:
        return lambda request: _columns(workbook_table(data, source, request))
    elif data.startswith(b"PAR1") and b"\0" in data:
        arrays = variables.parquet_variables(data, source)
    elif matlab:
        arrays = variables.matlab_variables(data, source)
    elif re.match(r'\s*(?:\{\s*"|\[\s*[\[{])', text := decode(data, source)) or source.endswith(".json"):
        arrays = variables.json_variables(text, source)
    elif matlab := bool(re.search(r"^[#%] name: .*\n[#%] type: ", text[:4096], re.MULTILINE)):
        arrays = variables.octave_variables(text, source)
    else:
        return lambda request: _columns(text_table(text, source, request))
    return lambda request: workspace_columns(Table(source=source, request=request), arrays, matlab)


def _columns(table: Table) -> Columns:
    head = list(islice(table.rows, HEAD_ROWS))
    if not head:
        raise table.error(0, "the file is empty. Give it a header x,y and one row per user.")
    if (header := find_header(head)) is not None:
        return named_columns(table, head, header)
    return (table.request.role("x") is None and wide_columns(table, head)) or unnamed_columns(table, head)


def _read_bytes(path: Path, source: str) -> bytes:
    try:
        path = path.expanduser()
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise UsageError(f"{source}: this is {kind}. Name a file.")
        check_size(source, status.st_size)
        return path.read_bytes()
    except UsageError:
        raise
    except FileNotFoundError:
        raise UsageError(f"{source}: no such file. Check the name and the working directory.") from None
    except (OSError, ValueError, RuntimeError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise UsageError(f"{source}: cannot be read ({cause}). Check the path and its permissions.") from None
