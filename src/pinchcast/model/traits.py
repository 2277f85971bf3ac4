"""What a plug-in may declare about itself. The defaults suit a plain Python function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pinchcast.model.system import Grid, System

Options = Mapping[str, Any]
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Traits:
    """What the pipeline knows about an algorithm, a channel or a baseline."""

    batched: bool = False
    """It is called as f(system, layouts, **options) for many layouts, not as f(problem, **options)."""
    grid: Callable[[System, Options], Grid | None] = lambda system, options: system.grid
    """The grid that it searches, if any."""
    uses_L: Callable[[Options], bool] = lambda options: True
    """Whether L decides its numbers, and so belongs in the hash."""
    releases_gil: Callable[[Options], bool] = lambda options: False
    """Whether it can run on threads; otherwise it gets processes."""
    work: Callable[[System, Options], float] = lambda system, options: 4e8
    """Table entries scanned for a layout, roughly; it sets the size of a chunk."""
    check: Callable[[System, Options], None] = lambda system, options: None
    """Raises a UsageError, before anything runs, if it cannot take this system."""
    neutral: Options = field(default_factory=dict)
    """Options left out of the hash while they have these values. List every option added later."""
    lacks: tuple[str, ...] = ()
    """What it cannot design for: any of "groups", "robust" and "channel"."""
    hardware: Callable[[System], Any] | None = None
    """Set if it has no use for the waveguides: an array's antennas and chains. Jobs can then share it."""
    passive: bool = False
    """Of a channel: no factor exceeds 1 in size, so the line-of-sight bound still holds."""


def with_traits(**traits: Any) -> Callable[[Function], Function]:
    """Attach ``Traits`` to a function."""

    def attach(function: Function) -> Function:
        function.__dict__["traits"] = Traits(**traits)
        return function

    return attach


# For a function that searches no grid and spends its time in NumPy or kernels.
GRIDLESS: dict[str, Any] = {
    "grid": lambda system, options: None,
    "uses_L": lambda options: False,
    "releases_gil": lambda options: True,
}
# For a channel that takes nothing from the waveguides.
ROOM_ONLY: dict[str, Any] = {**GRIDLESS, "hardware": lambda system: ()}
