"""Load the variables of a .mat file in a child process.

The compiled reader in scipy.io trusts the type codes and sizes in a file, so a damaged one can crash the
interpreter or exhaust its memory.
"""

import pickle
import struct
import subprocess
import sys
import zlib
from typing import Any

from pinchcast.errors import UsageError
from pinchcast.formats.userfile.table import check_size

_HEADER_BYTES = 128
_COMPRESSED = 15
_CHUNK = 16_384
_TIMEOUT_S = 120
_CHILD = """
import contextlib, io, pickle, sys
import psutil, scipy.io

with contextlib.suppress(ImportError, OSError, ValueError):
    import resource

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    limit = psutil.Process().memory_info().vms + 2**30
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
variables = scipy.io.loadmat(io.BytesIO(sys.stdin.buffer.read()))
pickle.dump({k: v for k, v in variables.items() if not k.startswith("__")}, sys.stdout.buffer)
"""


def load_variables(data: bytes, source: str) -> dict[str, Any]:
    try:
        _check_unpacked_size(data, source)
        child = subprocess.run(
            [sys.executable, "-P", "-c", _CHILD],
            input=data,
            capture_output=True,
            check=True,
            timeout=_TIMEOUT_S,
        )
        return pickle.loads(child.stdout)
    except (zlib.error, subprocess.SubprocessError, pickle.UnpicklingError, EOFError) as error:
        raise UsageError(
            f"{source}: this .mat file is damaged or of an unknown kind. "
            "Save it again with save(..., '-v7'), or as CSV with writematrix."
        ) from error


def _check_unpacked_size(data: bytes, source: str) -> None:
    """Compressed variables do not record their size, so inflate them piece by piece and count."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    position, total = _HEADER_BYTES, 0
    while order and position + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        body = memoryview(data)[position + 8 : position + 8 + size]
        position += 8 + size
        if kind != _COMPRESSED:
            total += len(body)
            continue
        inflater = zlib.decompressobj()
        for start in range(0, len(body), _CHUNK):
            total += len(inflater.decompress(body[start : start + _CHUNK]))
            check_size(source, total, "the unpacked file")
