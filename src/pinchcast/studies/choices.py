"""What a study, or a call of ``plot``, says about its figure and about the style of a curve."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pinchcast.errors import UsageError
from pinchcast.settings import convert

Limits = tuple[float, float]
Style = Mapping[str, Any]  # the chosen ones among the ``color``, ``marker`` and ``dashes`` of a curve's look
STYLE_KEYS = ("line", "marker", "color")
_DASHES = {
    "-": 0, "--": 1, ":": 2, "-.": 3, "solid": 0, "dashed": 1, "dotted": 2, "dashdot": 3, "none": None,
}  # fmt: skip
_MARKERS = [*"os^v<>Dd*PXphH8.x+1234|_", "none"]


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The choices for a whole figure. None leaves one to the figure."""

    x_label: str | None = None
    y_label: str | None = None
    x_limits: Limits | None = None
    y_limits: Limits | None = None
    log_x: bool | None = None
    log_y: bool | None = None
    bands: bool = True
    feasibility: bool = True  # whether infeasible layouts get a further panel
    infeasible_value: float | None = None  # what an infeasible layout counts as; None leaves it out
    names: dict[str, str] = field(default_factory=dict)  # of schemes, the bound and the texts along x

    def check(self, heat_map: bool, log_y: bool = False) -> None:
        """Refuse what the figure cannot follow. ``log_y`` says whether its y axis is usually logarithmic."""
        log_y = log_y if self.log_y is None else self.log_y
        for key, ends, log in (("x_limits", self.x_limits, self.log_x), ("y_limits", self.y_limits, log_y)):
            if ends and ends[0] >= ends[1]:
                raise UsageError(f"{key}={list(ends)} is not valid: give [low, high].")
            if ends and log and ends[0] <= 0:
                raise UsageError(f"{key}={list(ends)} is not valid: a log axis starts above 0.")
        axes = self.x_limits or self.y_limits or self.log_x or self.log_y
        if heat_map and (axes or not self.bands or not self.feasibility):
            raise UsageError(
                "A heat map has no bands, limits, log axis or feasibility panel: remove those settings."
            )
        if not isinstance(self.names, dict):
            raise UsageError(f"names={self.names} is not valid: write it as {{massive: Massive MIMO}}.")
        for name, text in self.names.items():
            convert(f"names.{name}", text, str)


def style_of(curve: Mapping[str, Any]) -> Style:
    """A curve's ``line``, ``marker`` and ``color``, which take matplotlib's usual values."""
    style: dict[str, Any] = {}
    if "line" in curve:
        style["dashes"] = _DASHES[_one_of("line", curve["line"], list(_DASHES))]
    if "marker" in curve:
        style["marker"] = _one_of("marker", curve["marker"], _MARKERS).removeprefix("none")
    if "color" in curve:
        style["color"] = _color(curve["color"])
    if style.get("dashes", 0) is None and style.get("marker") == "":
        raise UsageError("a curve with `line: none` and `marker: none` would not be seen: remove one.")
    return style


def _one_of(key: str, value: Any, known: list[str]) -> str:
    text = "none" if value in (None, "", "None") else str(value)
    if text not in known:
        raise UsageError(f"{key}={text} is unknown. Choose from: {', '.join(map(repr, known))}.")
    return text


def _color(value: Any) -> str:
    """As #rrggbb. C0 to C9 are matplotlib's default colours, whatever the user's own settings say."""
    from matplotlib import colors

    name: Any = value if isinstance(value, list) else str(value)
    if re.fullmatch(r"C\d+", str(name)):
        name = list(colors.TABLEAU_COLORS)[int(name[1:]) % len(colors.TABLEAU_COLORS)]
    if not colors.is_color_like(name) or colors.to_rgba(name)[3] != 1:
        raise UsageError(
            f"color={'' if value is None else value} is not an opaque colour: give a name such as red or C0, "
            'or "#1f77b4" with its quotes.'
        )
    return colors.to_hex(name)
