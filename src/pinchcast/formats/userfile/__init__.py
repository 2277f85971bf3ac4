"""Read user positions from a table or from arrays.

Rows of cells (``text``, ``workbook``) go through ``grid``, and named arrays (``variables``) through
``workspace``; both leave numbers without names to ``matrix``. All end as one ``Table``, whose columns get
their ``roles`` and are read into ``layouts`` by one set of rules.
``curve`` reads the points of a study's curve from the same rows.
"""

from pinchcast.formats.userfile.choices import file_of
from pinchcast.formats.userfile.files import read_users, write_users
from pinchcast.formats.userfile.layouts import UsersFile
from pinchcast.formats.userfile.names import OTHERS
from pinchcast.formats.userfile.table import MAX_FILE_BYTES

__all__ = ["MAX_FILE_BYTES", "OTHERS", "UsersFile", "file_of", "read_users", "write_users"]
