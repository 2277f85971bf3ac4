"""Where a job lies in the figure of a study or sweep, and the curves that the jobs form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pinchcast.config.job import Job
from pinchcast.config.schema import Request
from pinchcast.studies.choices import Style


@dataclass(frozen=True, eq=False, kw_only=True)
class Place:
    """An x on a curve."""

    x: Any  # None if its curve does not depend on x
    curve: dict[str, str]  # the values that tell its curve from the others
    label: str | None = None  # its curve's text in the legend
    style: Style = field(default_factory=dict)

    @property
    def place(self) -> dict[str, Any]:
        """These four fields by name, without those of a subclass."""
        return {"x": self.x, "curve": self.curve, "label": self.label, "style": self.style}


@dataclass(frozen=True, eq=False, kw_only=True)
class Point(Place):
    """One run of a study or sweep."""

    request: Request
    axis: str | None = None  # in a study, the key of which x is the value

    @property
    def job(self) -> Job:
        """What it computes."""
        return self.request.job

    @property
    def settings(self) -> dict[str, Any]:
        """The keys and values that identify a point of a study: those of its curve, and its x."""
        return self.curve | ({self.axis: self.x} if self.axis and self.x is not None else {})


P = TypeVar("P", bound=Place)
T = TypeVar("T")


def grouped(items: Sequence[T], by: Callable[[T], Any]) -> list[list[T]]:
    """The items with equal keys, in order of first appearance."""
    groups: dict[str, list[T]] = {}
    for item in items:
        groups.setdefault(repr(by(item)), []).append(item)
    return list(groups.values())


def curves(points: Sequence[P]) -> list[list[P]]:
    """Each curve's points, by rising x if x is a number."""
    return [
        sorted(curve, key=lambda point: point.x if isinstance(point.x, float) else 0)
        for curve in grouped(points, lambda point: (point.curve, point.label))
    ]
