"""Draws a room from above: its waveguides, antennas, users and obstacles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke

from pinchcast.config.job import Job
from pinchcast.model.links import channel_rng
from pinchcast.model.results import Results
from pinchcast.model.system import System
from pinchcast.report.chart import Limits
from pinchcast.report.labels import listed


def _dot(marker: str, color: object, size: float = 6, edge: str = "black") -> dict[str, Any]:
    """The style of markers that no line joins."""
    outline = {"markeredgecolor": edge, "markeredgewidth": 0.5}
    return {"linestyle": "none", "marker": marker, "color": color, "markersize": size, **outline}


_OBSTACLE = (0.62, 0.45, 0.3, 0.7)
_STYLES: dict[str, dict[str, Any]] = {
    "Waveguide": {"color": "0.55", "linewidth": 0.8},
    "Feed": _dot("s", "0.55", size=4),
    "Antenna that is off": _dot("v", "white", size=3.5, edge="0.4"),
    "Antenna": _dot("v", "#ff7f0e"),
    "User": _dot("o", "white"),
    "Bottleneck user": _dot("o", "#e41a1c"),
    "Eavesdropper": _dot("X", "#984ea3", size=7),
    "Target": _dot("*", "#ffd92f", size=10),
    "Obstacle": _dot("o", _OBSTACLE, size=9),
}
_MOST_NAMED = 30
_LARGEST_ANTENNA = 64  # square points


def extent(system: System, results: Results) -> tuple[Limits, Limits]:
    """Limits in x and y that hold the room, and waveguides and users outside it."""
    x, y = np.r_[results.users[0], _first(results.eavesdroppers), _first(results.targets)].T
    x, y = np.r_[x, 0, system.Dx], np.r_[y, system.waveguide_y, -system.Dy / 2, system.Dy / 2]
    dx, dy = 0.02 * np.ptp(x), 0.12 * np.ptp(y) or 0.5
    return (float(x.min() - dx), float(x.max() + dx)), (float(y.min() - dy), float(y.max() + dy))


def parts(job: Job) -> tuple[str, ...]:
    """The names of what ``draw_room`` shows."""
    counts = {
        "Antenna that is off": job.system.chooses_shares,
        "Obstacle": len(_cylinders(job)),
        "Eavesdropper": job.system.eavesdroppers,
        "Target": job.system.targets,
    }
    return tuple(name for name in _STYLES if counts.get(name, 1))


def key(names: Sequence[str]) -> list[Line2D]:
    """A legend's handles for those parts."""
    labels = {"Antenna": "Antenna (area: its share)"} if "Antenna that is off" in names else {}
    return [Line2D([], [], label=labels.get(name, name), **_STYLES[name]) for name in names]


def draw_room(axes: Axes, job: Job, results: Results, numbered: bool = False) -> None:
    """Obstacles, waveguides, antennas and all receivers. With groups, each user names its own."""
    system, users, y = job.system, results.users[0], job.system.waveguide_y
    for x0, y0, radius, *_ in _cylinders(job):
        axes.add_patch(Circle((x0, y0), radius, facecolor=_OBSTACLE, edgecolor="black", linewidth=0.5))
    antennas = np.array([results.positions[0].ravel(), np.repeat(y, system.N)])
    shares = np.ones(antennas.shape[1]) if results.shares is None else results.shares[0].ravel()
    places = {
        "Waveguide": (np.c_[system.starts, system.ends, np.full(system.M, np.nan)].ravel(), np.repeat(y, 3)),
        "Feed": (system.feeds, y),
        "Antenna that is off": antennas[:, shares == 0],
        "Antenna": antennas[:, shares > 0],
        "User": users.T,
        "Bottleneck user": users[results.user_rates[0].argmin()],
        "Eavesdropper": _first(results.eavesdroppers).T,
        "Target": _first(results.targets).T,
    }
    for name, place in places.items():
        if name == "Antenna" and results.shares is not None:  # a marker's area shows the share
            areas, colour = _LARGEST_ANTENNA * shares[shares > 0] / shares.max(), _STYLES[name]["color"]
            outline: dict[str, Any] = {"edgecolor": "black", "linewidth": 0.5}
            axes.scatter(place[0], place[1], s=areas, marker="v", color=colour, zorder=2, **outline)
        else:
            axes.plot(*place, **_STYLES[name])
    if len(users) > _MOST_NAMED:
        return
    halo = [withStroke(linewidth=1.5, foreground="white")] if numbered else []
    for k, user in enumerate(users):
        group = f"group {results.groups[0, k]}" if system.G > 1 else ""
        if note := listed(str(k + 1) if numbered else "", group):
            side = -1 if user[0] > 0.9 * system.Dx else 1
            place_: dict[str, Any] = {"xytext": (4 * side, 3), "ha": "left" if side > 0 else "right"}
            axes.annotate(note, user, textcoords="offset points", fontsize=8, path_effects=halo, **place_)


def _first(places: np.ndarray | None) -> np.ndarray:
    """The first layout's eavesdroppers or targets; shape (count, 2)."""
    return np.empty((0, 2)) if places is None else places[0]


def _cylinders(job: Job) -> Sequence[Sequence[float]]:
    """The obstacles of the first layout."""
    return job.channel.traits.obstacles(job.system, channel_rng(job.sampling.seed, 0), job.channel.options)
