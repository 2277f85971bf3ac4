"""Open a users file, tell its format from its first bytes, and write a clean one."""

import io
import logging
import re
import stat
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import yaml

from pinchcast.errors import UsageError
from pinchcast.formats.userfile import variables
from pinchcast.formats.userfile.choices import Request, Unclear, parse
from pinchcast.formats.userfile.decoding import decode
from pinchcast.formats.userfile.grid import grid_table
from pinchcast.formats.userfile.layouts import UsersFile, roles_of, to_layouts
from pinchcast.formats.userfile.names import OTHERS
from pinchcast.formats.userfile.roles import assign
from pinchcast.formats.userfile.table import Table, check_size, reading, shown
from pinchcast.formats.userfile.text import text_rows
from pinchcast.formats.userfile.workbook import DAMAGED, workbook_rows
from pinchcast.formats.userfile.workspace import workspace_table

log = logging.getLogger("pinchcast")

_Reader = Callable[[Request], Table]
_MOST_CHOICES = 12
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old .xls or a password-protected workbook. "
    "Save it as .xlsx without a password, or as CSV",
    rb"MATLAB 7.3 MAT-file|\x89HDF": "a MATLAB v7.3 (HDF5) file. Save it again with save(..., '-v7')",
    rb"Octave-1-|(?:[#%].*\n)*[#%] name: .*\n[#%] type: ": "in one of Octave's own formats. "
    "Save it again with save('-v7', ...)",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded. Save it with np.save or to_csv",
    rb"\x1f\x8b": "compressed with gzip. Unpack it first",
}


def read_users(path: str | Path, heights: bool = False) -> UsersFile:
    r"""Read layouts of users from a text table, a workbook or a file of arrays.

    Args:
        path: The file. Choices may follow its name: "room.mat:loc" reads the variable ``loc``.
        heights: Whether to read the column z, as ``user_height=file`` does.

    Returns:
        A ``UsersFile``, whose ``xy`` has the shape (R, K, 2) in metres.

    Raises:
        UsageError: Something in the file is wrong or ambiguous. The message names the place.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("room.csv").write_text("x,y\n4,1\n20,-2\n")
        >>> read_users("room.csv").xy.tolist()
        [[[4.0, 1.0], [20.0, -2.0]]]
    """
    request = parse(path, heights)
    reader = open_file(request, grid_table, workspace_table)
    try:
        users, origin = _read(reader, request)
    except Unclear as doubt:
        request = _settle(reader, request, doubt)
        users, origin = _read(reader, request)
    if users.others is None and not request.role("role"):
        users = replace(users, others=_others_of_run(Path(request.file).expanduser().absolute()))
    for warning in request.warnings.values():
        log.warning(warning)
    log.info(f"{origin}: {_counted(users)}.")
    return users


def write_users(users: UsersFile, path: Path) -> None:
    """Write a CSV file that ``read_users`` reads back bit for bit.

    Args:
        users: The layouts, with their heights, noise powers, groups and roles if they have any.
        path: The file to write. An existing file is replaced.
    """
    roles = roles_of(users.xy.shape[1], users.others or {})
    others = (roles != "user").sum()
    named = {
        "x": users.xy[..., 0],
        "y": users.xy[..., 1],
        "z": users.z,
        "noise_dbm": users.noise_dbm,
        "group": None if users.groups is None else np.pad(users.groups, [(0, 0), (0, others)]),
        "role": np.broadcast_to(roles, users.xy.shape[:2]) if others else None,
    }
    arrays = {name: array for name, array in named.items() if array is not None}
    try:
        with open(path, "w", encoding="ascii", newline="\n") as file:
            file.write(",".join(["realization", *arrays]) + "\n")
            for index in range(len(users.xy)):
                rows = zip(*(array[index].tolist() for array in arrays.values()), strict=True)
                file.writelines(f"{index},{','.join(map(str, row))}\n" for row in rows)
    except OSError as error:
        raise UsageError(f"{path}: cannot be written ({error.strerror}). Choose another path.") from None


def _others_of_run(path: Path) -> dict[str, int] | None:
    """The roles in the users.csv of a stored run. An older run has them only in the config beside it."""
    beside = path.with_name("config.yaml")
    if path.parts[-2:] != ("artifacts", "users.csv") or not beside.is_file():
        return None
    with reading(f"{beside} is damaged. Copy users.csv to another folder, and read it there."):
        config = yaml.safe_load(beside.read_bytes())
        return {key: int(config.get(key, 0)) for key in OTHERS.values()}


def _read(reader: _Reader, request: Request) -> tuple[UsersFile, str]:
    """The users, and where in the file they were."""
    table = reader(request)
    roles = assign(request, table)
    users = to_layouts(request, table, roles)
    for word in request.words:
        if word not in request.used:
            raise request.misfit(word, "fits nothing here")
    read = {role: index for role, index in roles.items() if role != "z" or request.heights}
    names = {role: table.names[index] or str(index + 1) for role, index in read.items()}
    parts = ", ".join(
        role if name == role else f"{role} = {f'#{name}' if name.isdigit() else shown(name)}"
        for role, name in names.items()
    )
    origin = f" from {table.origin}" if table.origin else ""
    return users, f"{request.place()}: read {parts}{origin}"


def _settle(reader: _Reader, request: Request, doubt: Unclear) -> Request:
    """Any of the options if they all give the same users. Otherwise refuse, with those that work."""
    errors: list[Unclear] = []
    working: list[tuple[Request, UsersFile]] = []
    for tried, users in islice(_working(reader, request, doubt, errors), _MOST_CHOICES):
        if not any(_same(users, earlier) for _, earlier in working):
            working.append((tried, users))
    if len(working) == 1 < len(doubt.options) <= _MOST_CHOICES and not errors:
        return Request(request.file, working[0][0].words, request.heights)
    message = str(doubt)
    if working:
        choices = " or ".join(f"{tried.spell()} ({_counted(users)})" for tried, users in working)
        message += f" To choose, give {choices}."
    failed = [error for error in errors if not error.options] or (errors if not working else [])
    if failed:
        message += f" One reading fails: {failed[0]}"
    raise UsageError(message) from None


def _working(
    reader: _Reader, request: Request, doubt: Unclear, errors: list[Unclear]
) -> Iterator[tuple[Request, UsersFile]]:
    """Try each option, and the options that it leads to, so that none is offered that would fail."""
    kept = [word for word in request.words if word != doubt.wrong]
    for option in doubt.options:
        words = list(dict.fromkeys([*kept, *filter(None, option.split(":"))]))
        if words == request.words or len(errors) > 4 * _MOST_CHOICES:
            continue
        tried = Request(request.file, words, request.heights)
        try:
            yield tried, _read(reader, tried)[0]
        except Unclear as error:
            errors.append(error)
            # Taking back what this option added would lead round in a circle.
            if error.wrong not in option.split(":"):
                yield from _working(reader, tried, error, errors)


def _same(one: UsersFile, other: UsersFile) -> bool:
    return all(map(np.array_equal, vars(one).values(), vars(other).values()))


def _counted(users: UsersFile) -> str:
    others = {key: number for key, number in (users.others or {}).items() if number}
    count, K = len(users.xy), users.xy.shape[1] - sum(others.values())
    groups = "" if users.groups is None else f" in {users.groups.max() + 1} groups"
    x, y = users.xy[0, 0]
    layouts, each = "layouts" if count > 1 else "layout", "users" if K > 1 else "user"
    rest = "".join(f", with {key}={number}" for key, number in others.items())
    return f"{count} {layouts} of {K} {each}{groups}, the first at {x:g}, {y:g}{rest}"


def open_file(request: Request, of_rows: Callable[..., Table], of_arrays: Callable[..., Table]) -> _Reader:
    """A reader that hands the file's rows of cells, or its named arrays, to one of these functions."""
    data = _read_bytes(Path(request.file), source := request.place())
    for signature, advice in _UNREAD.items():
        if re.match(signature, data[:4096]):
            raise UsageError(f"{source}: this is {advice}.")
    numpy = data.startswith(b"\x93NUMPY")
    if data.startswith(b"PK\x03\x04"):
        with reading(f"{source}: {DAMAGED}"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(source, sum(part.file_size for part in archive.infolist()), "the unpacked file")
            numpy = archive.namelist()[0].endswith(".npy")
        if not numpy:
            return lambda request: of_rows(request, workbook_rows(request, data))
    if numpy:
        arrays = variables.numpy_variables(data, source)
    elif data.startswith(b"PAR1") and b"\0" in data:
        arrays = variables.parquet_variables(data, source)
    # Version 4 files have no signature.
    elif data.startswith(b"MATLAB 5.0 MAT") or (source.lower().endswith(".mat") and b"\0" in data[:128]):
        arrays = variables.matlab_variables(data, source)
    elif re.match(r'\s*(?:\{\s*"|\[\s*[\[{])', text := decode(data, source)):
        arrays = variables.json_variables(text, source)
    else:
        return lambda request: of_rows(request, text_rows(request, text))
    return lambda request: of_arrays(request, arrays)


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
