"""What a result depends on besides its config: the code, the libraries and the processor."""

import contextlib
import functools
import hashlib
import importlib.metadata
import json
import platform
import re
import subprocess
import tomllib
from pathlib import Path
from typing import Any

from pinchcast import bundled
from pinchcast.config.fingerprint import source

# The code that decides numbers is in these folders, and in config/job.py.
_NUMERICAL = ("model", "channels", "objectives", "kernels", "solvers", "baselines", "theory", "simulation")
# These lie there too, but move no number.
_INERT = {
    *("closed_forms", "capacity", "direct", "evidence", "montecarlo", "chunks", "forecast", "progress"),
    *("workers", "slurm", "slurm_jobs"),
}
NUMERICAL_LIBRARIES = ("numpy", "numba", "llvmlite", "scipy", "cvxpy", "clarabel")
_OTHER_LIBRARIES = ("hydra-core", "mlflow", "joblib", "pyarrow")


@functools.cache
def numerical_code() -> str:
    """A fingerprint of what pinchcast's source says about numbers, however it is laid out or commented."""
    paths = sorted(_numerical_files(bundled.PACKAGE))
    raw = source.digest(f"{path} {path.read_bytes().hex()}" for path in (*paths, Path(source.__file__)))
    kept = bundled.user_cache() / f"fingerprint-{raw}"  # parsing takes a good part of a short command
    with contextlib.suppress(OSError, ValueError):
        if re.fullmatch("[0-9a-f]{12}", code := kept.read_text("ascii")):
            return code
    digests = ((path.stem, source.read(path).digest) for path in paths)
    code = source.digest(sorted(f"{name} {digest}" for name, digest in digests if digest))
    with contextlib.suppress(OSError):
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(code, "ascii")
    return code


def edited() -> Path | None:
    """A numerical file that has changed under this process, which may then run either version."""
    return bundled.edited(_numerical_files(bundled.PACKAGE))


@functools.cache
def environment() -> dict[str, str]:
    """Python, the libraries and the processor."""
    versions = {name: importlib.metadata.version(name) for name in NUMERICAL_LIBRARIES + _OTHER_LIBRARIES}
    return {"python": platform.python_version(), **versions, "cpu": _cpu()}


@functools.cache
def code_version() -> str:
    """The release, and its commit if that is known, as in ``0.5.0+g1a2b3c4``. pip accepts it as a version."""
    version = project().get("version") or importlib.metadata.version("pinchcast")
    if (root := bundled.checkout()) is None:
        commit = installed_from("pinchcast").get("vcs_info", {}).get("commit_id", "")[:7]
        return f"{version}+g{commit}" if commit and "+" not in version else version
    if (root / ".git").exists():
        git = ["git", "-C", str(root), "--no-optional-locks"]
        command = [*git, "describe", "--always", "--abbrev=7", "--exclude=*", "--dirty=.dirty"]
        with contextlib.suppress(OSError, subprocess.CalledProcessError):
            version += "+g" + subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()
    return version


def project() -> dict[str, Any]:
    """In a clone, its pyproject.toml, which may be newer than what was installed. Elsewhere it is empty."""
    if (root := bundled.checkout()) and (path := root / "pyproject.toml").is_file():
        return dict(tomllib.loads(path.read_text("utf-8"))["project"])
    return {}


def installed_from(name: str) -> dict[str, Any]:
    """The installer's note of a package's file, folder or URL. It is empty for one from a registry."""
    found = importlib.metadata.distribution(name)
    by_conda = (found.read_text("INSTALLER") or "").strip() == "conda"  # it notes where it built the package
    return {} if by_conda else json.loads(found.read_text("direct_url.json") or "{}")


def _cpu() -> str:
    """The name, and the features that the kernels are compiled for; virtual machines hide the model."""
    import llvmlite.binding
    import numba

    name = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        lines = (line for line in info.read_text("utf-8").splitlines() if line.startswith("model name"))
        name = next(lines, name).split(":")[-1].strip()
    config: Any = numba.config
    target = config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = config.CPU_FEATURES or llvmlite.binding.get_host_cpu_features().flatten()
    return f"{name} ({target}, features {hashlib.sha256(features.encode()).hexdigest()[:6]})"


@functools.cache
def _numerical_files(package: Path) -> list[Path]:
    paths = (path for folder in _NUMERICAL for path in (package / folder).rglob("*.py"))
    return [*(path for path in paths if path.stem not in _INERT), package / "config" / "job.py"]
