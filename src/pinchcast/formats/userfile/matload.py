"""Load the variables of a .mat file in a child process.

The compiled reader in scipy.io trusts the type codes and sizes in a file, so a damaged one can crash the
interpreter or exhaust its memory.
"""

import pickle
import struct
import subprocess
import sys
import tempfile
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from pinchcast.formats.userfile.table import check_size, reading

_HEADER_BYTES = 128
_COMPRESSED = 15
_CHUNK = 16_384
_TIMEOUT_S = 120
_MEMORY_BYTES = 2**30
_CHILD = """
import pathlib, pickle, scipy.io
variables = {k: v for k, v in scipy.io.loadmat("in.mat").items() if not k.startswith("__")}
pathlib.Path("out").write_bytes(pickle.dumps(variables))
"""


def load_variables(data: bytes, source: str) -> dict[str, Any]:
    refusal = (
        f"{source}: this .mat file is damaged or of an unknown kind. "
        "Save it again with save(..., '-v7'), or as CSV with writematrix."
    )
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        Path(folder, "in.mat").write_bytes(data)
        with reading(refusal):
            _check_unpacked_size(data, source)
            deadline, command = time.monotonic() + _TIMEOUT_S, [sys.executable, "-P", "-c", _CHILD]
            with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as child:
                while child.poll() is None and time.monotonic() < deadline:
                    if _memory(child.pid) >= _MEMORY_BYTES:
                        break
                    time.sleep(0.02)
                child.kill()
            return pickle.loads(Path(folder, "out").read_bytes())


def _memory(pid: int) -> int:
    """With the children's, as the python.exe of a virtual environment only starts the real one."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        return sum(each.memory_info().rss for each in (process, *process.children()))
    return 0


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
