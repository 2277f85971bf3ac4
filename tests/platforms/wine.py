"""Sets up Windows CPython under Wine, with the pinned libraries, in the user's cache folder.

It needs micromamba and, on Debian, the packages wine, wine64 and binutils-mingw-w64-x86-64. The folder
pinchcast-wine takes about 2.5 GB, and can be deleted at any time.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.helpers import ROOT

VERSION = "3.11"  # the one that misreads the path of an editable install, if that is not ASCII
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pinchcast-wine"
HOME = CACHE / f"python{VERSION}"
PYTHON = ["wine", str(HOME / "python.exe")]
LINKER = "x86_64-w64-mingw32-ld"
ENVIRONMENT = {
    "PATH": os.environ["PATH"],
    "HOME": str(Path.home()),
    "LC_ALL": "C.UTF-8",
    "PYTHONIOENCODING": "utf-8",
    "WINEPREFIX": str(CACHE / "prefix"),
    "WINEPATH": ";".join(f"Z:{folder}".replace("/", "\\") for folder in (HOME, HOME / "Library" / "bin")),
    "WINEDLLOVERRIDES": "mscoree,mshtml=;ucrtbase=n,b",  # no .NET, no browser, and Microsoft's own C library
    "WINEDEBUG": "-all",
}


def call(*command, code=0, **options):
    """Run a command to its end, with pipes for all three streams, as Wine needs."""
    done = subprocess.run(list(map(str, command)), input="", capture_output=True, encoding="utf-8", **options)
    assert done.returncode == code, done.stdout + done.stderr
    return done


def set_up():
    missing = [tool for tool in ("wine", "micromamba", LINKER) if not shutil.which(tool)]
    assert not missing, f"Install {', '.join(missing)} first: see tests/platforms/wine.py."
    ready = HOME / "ready"
    if not ready.exists():
        _install_python()
        ready.touch()
    # Unlike pip, uv can choose the libraries for another system than its own.
    call(
        *(CACHE / "uv" / "bin" / "uv", "pip", "install", "--system-certs", "--python", sys.executable),
        *("--python-platform", "x86_64-pc-windows-msvc", "--python-version", VERSION),
        *("--target", HOME / "Lib" / "site-packages", "--link-mode", "copy"),
        *("-r", ROOT / "pyproject.toml", "-c", ROOT / "constraints.txt", "pip", "hatchling", "editables"),
    )


def _install_python():
    shutil.rmtree(HOME, ignore_errors=True)
    call(sys.executable, "-m", "pip", "install", "--upgrade", "--target", CACHE / "uv", "uv")
    call(
        *("micromamba", "create", "--yes", "--prefix", HOME, "--platform", "win-64", "-c", "conda-forge"),
        *(f"python={VERSION}", "ucrt", "vc14_runtime"),
    )
    shutil.rmtree(HOME / "lib", ignore_errors=True)  # Windows would confuse it with Lib
    # Wine 8 lacks this library, from which extensions written in Rust draw random numbers.
    exports = CACHE / "bcryptprimitives.def"
    exports.write_text("LIBRARY bcryptprimitives\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n")
    call(LINKER, "--shared", "--entry", "0", "-o", HOME / "bcryptprimitives.dll", exports)
    call("wine", "winecfg", "-v", "win10", env=ENVIRONMENT)
