"""Read user positions from a table or from arrays.

Each format becomes rows of cells (``text``, ``workbook``) or named arrays (``variables``). Rows with a header
(``columns``), rows without one (``headerless``) and named arrays (``workspace``) all end as one table with
known columns, from which ``layouts`` reads the numbers.
"""

from pinchcast.formats.userfile.choices import file_of
from pinchcast.formats.userfile.files import read_users, write_users
from pinchcast.formats.userfile.layouts import UsersFile
from pinchcast.formats.userfile.table import MAX_FILE_BYTES

__all__ = ["MAX_FILE_BYTES", "UsersFile", "file_of", "read_users", "write_users"]
