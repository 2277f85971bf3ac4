"""What a source file says, without its comments, docstrings and formatting."""

import ast
import functools
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pinchcast import bundled


@dataclass(frozen=True)
class Source:
    """One file."""

    digest: str  # empty if it holds no statement
    imports: tuple[str, ...]  # every dotted name that its import statements may mean; relative ones keep dots


def read(path: Path) -> Source:
    """A Python file, or a compiled extension."""
    return parse(path.read_bytes())


def digest(texts: Iterable[str]) -> str:
    """A short hash of several texts."""
    return hashlib.sha256("\0".join(texts).encode(errors="backslashreplace")).hexdigest()[:12]


@functools.lru_cache(maxsize=1024)
def parse(content: bytes) -> Source:
    """Source text; anything that is not Python counts byte by byte."""
    try:
        tree = ast.parse(content)
    except (SyntaxError, ValueError):
        return Source(digest=digest([content.hex()]), imports=())
    words: list[str] = []
    imports: list[str] = []

    def write(node: Any) -> None:
        words.append(type(node).__name__)
        for field in node._fields:
            value = getattr(node, field, None)
            if type(value) is list:
                if value:  # a newer Python has more fields, which are empty
                    words.append(field)
                    write_all(value)
            elif isinstance(value, ast.AST):
                if field != "ctx":
                    words.append(field)
                    write(value)
            elif value is not None:
                words.append(repr(value))
        words.append(")")

    def write_all(nodes: list[Any]) -> None:
        own: list[str] = []
        for node in nodes:
            if type(node) is ast.Import:
                imports.extend(alias.name for alias in node.names)
                write(node)
            elif type(node) is ast.ImportFrom:
                module = "." * node.level + (node.module or "")
                imports.extend(f"{module}{'.' if node.module else ''}{alias.name}" for alias in node.names)
                if module.partition(".")[0] == "pinchcast":
                    own += (f"{_file_name(module)} {alias.name} {alias.asname}" for alias in node.names)
                else:
                    write(node)
            elif not isinstance(node, ast.AST):
                words.append(repr(node))
            elif not (type(node) is ast.Expr and type(node.value) is ast.Constant):
                write(node)
        words.extend(sorted(own))

    write_all(tree.body)
    return Source(digest=digest(words) if words else "", imports=tuple(imports))


@functools.cache
def _file_name(module: str) -> str:
    """One of pinchcast's modules without its folders, so that moving it changes nothing."""
    parts = module.split(".")
    return "" if bundled.PACKAGE.joinpath(*parts[1:]).is_dir() else parts[-1]
