"""Results that no test can change are computed once for each test process, and not once for each command.

The processes that tests start compute them as usual.
"""

import copy
import functools
import importlib.metadata
from pathlib import Path

from mlflow.store.db import utils as mlflow_database
from threadpoolctl import ThreadpoolController

from pinchcast.config.composition import compose, yaml_file
from pinchcast.config.composition.merge import Tree
from pinchcast.config.fingerprint import provenance
from pinchcast.simulation import workers
from tests.helpers import ROOT

_read_yaml = yaml_file.read
_read_yaml_once = functools.cache(_read_yaml)


def install(patch):
    patch.setattr(yaml_file, "read", _yaml)
    patch.setattr(compose, "Tree", _tree)
    patch.setattr(workers, "threadpool_limits", _thread_limits)
    for module, name in (
        (mlflow_database, "_get_latest_schema_revision"),
        (importlib.metadata, "packages_distributions"),
        (provenance, "edited"),
    ):
        patch.setattr(module, name, functools.cache(getattr(module, name)))


def _yaml(path):
    if any(path.is_relative_to(ROOT / folder) for folder in ("conf", "examples", "experiments")):
        return copy.deepcopy(_read_yaml_once(path))
    return _read_yaml(path)


def _tree(folders, name, searchpath, functions):
    """Commands that see only the bundled config files share the merged files."""
    if folders or searchpath is not None or functions or Path("conf").is_dir():
        return Tree(folders, name, searchpath, functions)
    return copy.copy(_bundled_tree(name))  # each copy notes its own working folder


@functools.cache
def _bundled_tree(name):
    return Tree([], name, None, [])


def _thread_limits(count):
    return _loaded_libraries().limit(limits=count)


_loaded_libraries = functools.cache(ThreadpoolController)
