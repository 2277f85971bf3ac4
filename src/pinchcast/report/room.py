"""The first layout of a run, from above."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pinchcast.model.results import Results
from pinchcast.model.system import System
from pinchcast.report.chart import Limits

_DOT: dict[str, Any] = {
    "linestyle": "none",
    "markersize": 6,
    "markeredgecolor": "black",
    "markeredgewidth": 0.5,
}
STYLES: dict[str, dict[str, Any]] = {
    "Waveguide": {"color": "0.55", "linewidth": 0.8},
    "Feed": _DOT | {"marker": "s", "markersize": 4, "color": "0.55"},
    "Antenna": _DOT | {"marker": "v", "color": "#ff7f0e"},
    "User": _DOT | {"marker": "o", "color": "white"},
    "Bottleneck user": _DOT | {"marker": "o", "color": "#e41a1c"},
}
_MOST_NAMED = 30


def extent(system: System, results: Results) -> tuple[Limits, Limits]:
    """Limits in x and y that hold the room, and waveguides and users outside it."""
    x, y = results.users[0].T
    x, y = np.r_[x, 0, system.Dx], np.r_[y, system.waveguide_y, -system.Dy / 2, system.Dy / 2]
    dx, dy = 0.02 * np.ptp(x), 0.12 * np.ptp(y) or 0.5
    return (float(x.min() - dx), float(x.max() + dx)), (float(y.min() - dy), float(y.max() + dy))


def draw_room(axes: Axes, system: System, results: Results, numbered: bool = False) -> None:
    """Waveguides, antennas and users. A user's note gives its number, and its group if there are several."""
    users, y = results.users[0], system.waveguide_y
    feeds, ends, gaps = np.zeros(system.M), np.full(system.M, system.Dx), np.full(system.M, np.nan)
    places = {
        "Waveguide": (np.c_[feeds, ends, gaps].ravel(), np.repeat(y, 3)),
        "Feed": (feeds, y),
        "Antenna": (results.positions[0].ravel(), np.repeat(y, system.N)),
        "User": users.T,
        "Bottleneck user": users[results.user_rates[0].argmin()],
    }
    for name, place in places.items():
        axes.plot(*place, label=name, **STYLES[name])
    for k, user in enumerate(users if len(users) <= _MOST_NAMED else ()):
        if note := str(k + 1) * numbered:
            color = "white" if numbered else "black"
            axes.annotate(note, user, xytext=(4, 3), textcoords="offset points", color=color, fontsize=8)
