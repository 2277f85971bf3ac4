"""Chooses each curve's colour, marker and dashes, so that the curves also differ in greyscale."""

import dataclasses
import itertools
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pinchcast.report.labels import listed
from pinchcast.report.markup import literal
from pinchcast.studies.choices import Style


@dataclass(frozen=True, kw_only=True)
class Look:
    """How a curve is drawn. Baselines have hollow markers."""

    color: str
    marker: str = ""  # as matplotlib names it
    hollow: bool = False
    dashes: int | None = 0  # the number of a pattern; None leaves the markers unjoined

    @property
    def pattern(self) -> tuple[float, ...]:
        """Lengths on and off, in line widths; empty for a solid line."""
        number = self.dashes or 0
        return _PATTERNS[number] if number < len(_PATTERNS) else (7, 1.2, *(1, 1.2) * (number - 4))

    @property
    def size(self) -> float:
        """The marker's size in points, so that all shapes seem equally large."""
        return {"*": 6.5, "D": 3.6, "s": 3.8, "o": 4.0}.get(self.marker, 4.8)


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A legend entry, with its preferred colour, marker and dashes."""

    name: str
    look: Look
    variant: str = ""  # what sets it apart from others of that name
    family: str = ""  # entries that name the same family share a colour
    style: Style = field(default_factory=dict)  # what the user has chosen; it is never changed

    @property
    def label(self) -> str:
        """The text of the legend entry."""
        return f"{self.name}, {self.variant}" if self.variant else self.name

    def qualified(self, remark: str) -> "Entry":
        """The entry with a remark at the end of its text."""
        return dataclasses.replace(self, variant=listed(self.variant, remark))

    def companion(self, name: str, remark: str = "", **look: Any) -> "Entry":
        """The entry of a further line in the same colour, whose look differs in these fields."""
        return Entry(
            name=name,
            look=dataclasses.replace(self.look, **look),
            variant=listed(self.variant, remark),
            family=self.family or self.label,
            style={key: value for key, value in self.style.items() if key == "color"},
        )


_PATTERNS = ((), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (3, 1, 1, 1, 1, 1), (9, 2.5), (2, 3.5))
_MARKERS = "os^vD*PX<>p"
_COLORS = (
    "#d95f02", "#7570b3", "#1b9e77", "#e7298a", "#8c510a", "#17becf",
    "#66a61e", "#000000", "#e6ab02", "#6a3d9a", "#fb6a4a", "#9a9a00",
)  # fmt: skip
_ALGORITHMS = {
    "mm": ("mm", "#b2182b", "o"),
    "mm_unscaled": ("mm unscaled", "#e08214", "X"),
    "ao": ("ao", "#08519c", "s"),
    "candidate": ("candidate", "#54278f", "p"),
    "anneal": ("anneal", "#00683f", "D"),
    "anneal continuous=true": ("anneal off grid", "#222222", "P"),
    "pso": ("pso", "#c51b7d", "*"),
}
_BASELINES = {
    "conventional": ("Conventional", "#555555", "^"),
    "analog": ("Analog", "#c98a00", "v"),
    "massive": ("Massive MIMO", "#2b8cbe", "s"),
    "hybrid": ("Hybrid", "#b0589c", "D"),
    "distributed": ("Distributed MIMO", "#4d9221", "o"),
    "uniform": ("Uniform PASS", "#a6611a", "<"),
    "tdma": ("PASS with TDMA", "#01857a", ">"),
}
BOUND = Entry(name="PASS upper bound", look=Look(color="#888888", marker="_"))


def bound(lower_is_better: bool) -> Entry:
    """The entry of the value that no design of PASS can beat."""
    return dataclasses.replace(BOUND, name="PASS lower bound") if lower_is_better else BOUND


def algorithm(scheme: str) -> Entry:
    """The entry of PASS with an algorithm; "" stands for several."""
    name, color, marker = _ALGORITHMS.get(scheme) or _from_name(scheme)
    return Entry(name=f"PASS, {name}" if name else "PASS", look=Look(color=color, marker=marker))


def baseline(scheme: str) -> Entry:
    """The entry of a baseline."""
    name, color, marker = _BASELINES.get(scheme) or _from_name(scheme)
    return Entry(name=name, look=Look(color=color, marker=marker, hollow=True))


def added(label: str, style: Style, markers: bool) -> Entry:
    """The entry of a curve that is not simulated."""
    look = Look(color="#000000", marker="x" if markers else "")
    return Entry(name=label, look=look, style=style)


def in_order(baselines: Sequence[str]) -> list[str]:
    """The built-in baselines in their usual order, then the others by name."""
    return [name for name in _BASELINES if name in baselines] + sorted(set(baselines) - set(_BASELINES))


def distinct(entries: Sequence[Entry]) -> dict[str, Look]:
    """A style for each label. Each gets its own marker; when the markers run out, its own dashes."""
    by_label = {entry.label: entry for entry in entries}
    entries = [dataclasses.replace(e, look=dataclasses.replace(e.look, **e.style)) for e in by_label.values()]
    solid = [entry for entry in entries if entry.look.dashes == 0]
    variants = list(dict.fromkeys(entry.variant for entry in solid if entry.variant))
    if {e.name for e in entries if e.variant in variants} & {e.name for e in entries if not e.variant}:
        variants.insert(0, "")
    looks: dict[str, Look] = {}
    taken: set[tuple[str, bool, int]] = set()
    for entry, color, (marker, hollow) in zip(entries, _colors(entries), _markers(entries), strict=True):
        dashes = entry.look.dashes
        if dashes == 0 and entry.variant:
            dashes = (0, 1, 3, 2, 4)[variants.index(entry.variant) % 5]
        while (marker, hollow, dashes or 0) in taken:
            dashes = (dashes or 0) + 1
        look = Look(color=color, marker=marker, hollow=hollow, dashes=dashes)
        looks[entry.label] = look = dataclasses.replace(look, **entry.style)
        taken.add((look.marker, hollow, look.dashes or 0))
    return looks


def _from_name(scheme: str) -> tuple[str, str, str]:
    """A plug-in gets a look from its name, so it too looks the same in every figure where it can."""
    number = zlib.crc32(scheme.encode())
    return literal(scheme), _COLORS[number % len(_COLORS)], _MARKERS[number % len(_MARKERS)]


def _markers(entries: Sequence[Entry]) -> list[tuple[str, bool]]:
    """If several curves prefer one marker, the first gets it. The others get unused ones of the same fill.

    A baseline that takes the colours of several curves keeps its marker, which then tells it from others.
    """
    wishes = [(entry.look.marker, entry.look.hollow) for entry in entries]
    chosen = [wish for entry, wish in zip(entries, wishes, strict=True) if "marker" in entry.style]
    given: list[tuple[str, bool]] = []
    paired: dict[str, tuple[str, bool]] = {}
    for entry, wish in zip(entries, wishes, strict=True):
        pool = [(marker, hollow) for hollow in (wish[1], not wish[1]) for marker in _MARKERS]
        if wish[0] and wish in given + chosen and "marker" not in entry.style:
            wish = min(pool, key=lambda each: given.count(each) + (each in wishes and each not in given))
        if entry.family and entry.look.dashes == 0:
            wish = paired.setdefault(entry.name, wish)
        given.append(wish)
    return given


def _colors(entries: Sequence[Entry]) -> list[str]:
    """A scheme keeps its colour across variants that other schemes have too; else each gets its own.

    Entries that follow another's colour, as a baseline beside its curve of PASS does, are no such schemes.
    """
    wished = {entry.look.color for entry in entries}
    spare = itertools.cycle([color for color in _COLORS if color not in wished] or _COLORS)
    given: dict[str, str] = {}
    for entry in entries:
        color, family = entry.look.color, entry.family or entry.label
        others = [e for e in entries if e.variant == entry.variant and not e.family]
        keeps = "color" in entry.style or (entry.variant and any(e.look.color != color for e in others))
        if family not in given:
            given[family] = next(spare) if color in given.values() and not keeps else color
    return [given[entry.family or entry.label] for entry in entries]
