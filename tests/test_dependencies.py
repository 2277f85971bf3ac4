"""pyproject.toml declares what the source imports, and constraints.txt pins it."""

import ast
import importlib.metadata
import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.helpers import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
USED_FROM_INSIDE = ["hydra-core", "llvmlite", "mlflow", "numba", "omegaconf"]


def by_name(lines):
    requirements = [Requirement(line) for line in lines if not line.startswith("#")]
    return {canonicalize_name(each.name): each.specifier for each in requirements}


DECLARED = by_name(PROJECT["dependencies"])
PINNED = {
    name: Version(pin.version)
    for name, (pin,) in by_name((ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()).items()
}


def imported_libraries():
    names = set()
    for path in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module)
    return {name.partition(".")[0] for name in names} - sys.stdlib_module_names - {"pinchcast"}


@pytest.mark.slow
def test_every_imported_library_is_declared():
    providers = importlib.metadata.packages_distributions()
    undeclared = {
        library
        for library in imported_libraries()
        if not DECLARED.keys() & map(canonicalize_name, providers.get(library, []))
    }
    assert undeclared == {"distributed", "dask_jobqueue"}  # they come with the extras


def test_every_declared_library_is_pinned_within_its_range():
    assert [name for name, allowed in DECLARED.items() if PINNED[name] not in allowed] == []


def test_a_library_whose_private_parts_are_used_is_capped_at_the_tested_series():
    for name in USED_FROM_INSIDE:
        assert f"{PINNED[name].major}.{PINNED[name].minor + 1}" not in DECLARED[name], name
