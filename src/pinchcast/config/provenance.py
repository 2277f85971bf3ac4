"""What a result depends on besides its config: the code, the libraries and the processor."""

import ast
import functools
import hashlib
import importlib.metadata
import inspect
import platform
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from pinchcast import bundled

_NUMERICAL = (
    "model/*.py", "channels/*.py", "kernels/*.py", "solvers/*.py", "baselines/*.py", "theory/bounds.py",
    "config/job.py", "simulation/scoring.py", "simulation/summary.py",
)  # fmt: skip
NUMERICAL_LIBRARIES = ("numpy", "numba", "llvmlite", "scipy", "cvxpy", "clarabel")
_OTHER_LIBRARIES = ("hydra-core", "mlflow", "joblib", "pyarrow")
_plugins: dict[str, tuple[Callable[..., Any], str]] = {}


@functools.cache
def numerical_code() -> str:
    """A fingerprint of pinchcast's source files that decide numbers."""
    return _digest(path for pattern in _NUMERICAL for path in sorted(bundled.PACKAGE.glob(pattern)))


def code_for(function: Callable[..., Any]) -> str:
    """``numerical_code``, and for a plugged-in solver also its file and the files that it imports."""
    module = getattr(inspect.unwrap(function), "__module__", "")
    if module.startswith("pinchcast."):
        return numerical_code()
    # Files are read once for each import, so the fingerprint is that of the code that runs.
    if module not in _plugins or _plugins[module][0] is not function:
        _plugins[module] = function, _plugin(module)
    return f"{numerical_code()}+{_plugins[module][1]}"


def combined(codes: Iterable[str]) -> str:
    """One fingerprint for several plug-ins' ``code``; for built-in ones alone, ``numerical_code``."""
    return "+".join(dict.fromkeys(piece for code in codes for piece in code.split("+")))


@functools.cache
def environment() -> dict[str, str]:
    """Python, the libraries and the processor."""
    versions = {name: importlib.metadata.version(name) for name in NUMERICAL_LIBRARIES + _OTHER_LIBRARIES}
    return {"python": platform.python_version(), **versions, "cpu": _cpu()}


@functools.cache
def code_version() -> str:
    """The release, and in a clone its commit."""
    version = importlib.metadata.version("pinchcast")
    if (root := bundled.checkout()) and (root / ".git").exists():
        command = ["git", "-C", str(root), "--no-optional-locks", "describe", "--always", "--dirty"]
        try:
            return (
                f"{version}+{subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()}"
            )
        except (OSError, subprocess.CalledProcessError):
            pass
    return version


def _cpu() -> str:
    """The name, and the features that the kernels are compiled for; virtual machines hide the model."""
    import llvmlite.binding
    import numba

    name = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        lines = (line for line in info.read_text().splitlines() if line.startswith("model name"))
        name = next(lines, name).split(":")[-1].strip()
    config: Any = numba.config
    target = config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = config.CPU_FEATURES or llvmlite.binding.get_host_cpu_features().flatten()
    return f"{name} ({target}, features {hashlib.sha256(features.encode()).hexdigest()[:6]})"


def _plugin(module: str) -> str:
    """Follows imports, also those inside functions, through the module's own package or folder."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None:
        return "unknown"
    path = Path(file).resolve()
    root = path.parents[module.count(".") + (path.stem == "__init__")]
    installed = root.name in ("site-packages", "dist-packages")
    roots = [
        root,
        *(Path(p).resolve() for p in sys.path if not Path(p).resolve().is_relative_to(sys.base_prefix)),
    ]
    found, waiting = [], [path]
    while waiting:
        if (path := waiting.pop()) in found:
            continue
        found.append(path)
        for candidate in _imported(path, roots):
            own = candidate.is_relative_to(root / module.split(".")[0]) if installed else False
            library = {"site-packages", "dist-packages"} & set(candidate.parts)
            if candidate.is_file() and (own or not (library or candidate.is_relative_to(bundled.PACKAGE))):
                waiting.append(candidate)
    return _digest(found)


def _imported(path: Path, roots: list[Path]) -> Iterator[Path]:
    """Every file that an import statement in ``path`` could mean."""
    try:
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
    except (SyntaxError, ValueError):  # a compiled extension
        return
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, prefix = getattr(node, "level", 0), (getattr(node, "module", None) or "").split(".")
            for base in [path.parents[level - 1]] if level else roots:
                for alias in node.names:
                    place = base
                    for part in filter(None, [*prefix, *alias.name.split(".")]):
                        place /= part
                        yield from (place.with_name(f"{part}.py"), place / "__init__.py")


def _digest(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in paths:
        digest.update(hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).digest())
    return digest.hexdigest()[:12]
