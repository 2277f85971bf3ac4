"""Where a job lies in the figure of a study or sweep."""

from dataclasses import dataclass
from typing import Any

from pinchcast.config.job import Job
from pinchcast.config.schema import Request


@dataclass(frozen=True, eq=False, kw_only=True)
class Place:
    """An x on a curve."""

    x: Any  # None if its curve does not depend on x
    curve: dict[str, str]  # the values that tell its curve from the others
    label: str | None = None  # its curve's text in the legend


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
