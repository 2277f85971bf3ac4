"""Read user positions from a text table, an Excel workbook or a MATLAB file."""

from pinchcast.formats.userfile.files import file_of, read_users, write_users
from pinchcast.formats.userfile.layouts import UsersFile
from pinchcast.formats.userfile.table import MAX_FILE_BYTES

__all__ = ["MAX_FILE_BYTES", "UsersFile", "file_of", "read_users", "write_users"]
