"""Open a users file, tell its format from its first bytes, and write a clean one."""

import os
import stat
from pathlib import Path

from pinchcast.errors import UsageError
from pinchcast.formats.userfile.decoding import decode
from pinchcast.formats.userfile.layouts import UsersFile, to_layouts
from pinchcast.formats.userfile.matlab import matlab_table
from pinchcast.formats.userfile.table import Table, check_size
from pinchcast.formats.userfile.text import text_table
from pinchcast.formats.userfile.workbook import workbook_table


def read_users(path: str | Path) -> UsersFile:
    """Read the layouts in a file. Raise UsageError for anything wrong or ambiguous in it."""
    return to_layouts(_open_table(path))


def file_of(name: str | Path) -> Path:
    """The file behind a name such as ``room.mat:loc``. A file that exists under the whole name wins."""
    text = str(name)
    ends = [len(text), *(i for i in reversed(range(len(text))) if text[i] == ":")]
    paths = [os.path.expanduser(text[:end]) for end in ends]
    return Path(next(filter(os.path.isfile, paths), paths[0]))


def write_users(users: UsersFile, path: Path) -> None:
    """Write a clean CSV file that read_users reads back bit for bit."""
    try:
        with open(path, "w", encoding="ascii", newline="\n") as file:
            file.write("realization,x,y\n" if users.noise_dbm is None else "realization,x,y,noise_dbm\n")
            for index, layout in enumerate(users.xy):
                columns = layout.T.tolist()
                if users.noise_dbm is not None:
                    columns.append(users.noise_dbm[index].tolist())
                file.writelines(f"{index},{','.join(map(repr, row))}\n" for row in zip(*columns, strict=True))
    except OSError as error:
        raise UsageError(f"{path}: cannot be written ({error.strerror}). Choose another path.") from None


def _open_table(path: str | Path) -> Table:
    source = str(path) if str(path).isprintable() and str(path) else repr(str(path))
    data = _read_bytes(Path(path), source)
    if not data:
        raise UsageError(f"{source}: the file is empty. Give it a header x,y and one row per user.")
    if data.startswith(b"PK\x03\x04"):
        return workbook_table(data, source)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise UsageError(
            f"{source}: this is an old .xls or a password-protected workbook. "
            "Save it as .xlsx without a password, or as CSV."
        )
    if data.startswith((b"MATLAB 7.3 MAT-file", b"\x89HDF")):
        raise UsageError(f"{source}: this is a MATLAB v7.3 (HDF5) file. Save it again with save(..., '-v7').")
    # Version 4 files have no signature.
    if data.startswith(b"MATLAB 5.0 MAT-file") or (source.lower().endswith(".mat") and b"\0" in data[:128]):
        return matlab_table(data, source)
    return text_table(decode(data, source), source)


def _read_bytes(path: Path, source: str) -> bytes:
    try:
        path = path.expanduser()
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise UsageError(f"{source}: this is {kind}. Name a .csv, .txt, .xlsx or .mat file.")
        check_size(source, status.st_size)
        return path.read_bytes()
    except UsageError:
        raise
    except FileNotFoundError:
        raise UsageError(f"{source}: no such file. Check the name and the working directory.") from None
    except (OSError, ValueError, RuntimeError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise UsageError(f"{source}: cannot be read ({cause}). Check the path and its permissions.") from None
