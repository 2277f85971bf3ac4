"""The released path of ``pinchcast.formats.userfile``."""

from pinchcast.formats.userfile import MAX_FILE_BYTES, UsersFile, read_users, write_users

__all__ = ["MAX_FILE_BYTES", "UsersFile", "read_users", "write_users"]
