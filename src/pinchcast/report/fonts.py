"""Finds an installed font for the characters that the house fonts lack, such as Chinese ones."""

import contextlib
import functools
import itertools
from collections.abc import Iterator
from typing import Any

HOUSE = ("STIXGeneral", "DejaVu Sans")  # matplotlib brings both


def families(text: str) -> list[str]:
    """The fonts for a text, in the order in which to try them."""
    needed = [name for name in map(family_of, text) if name and name != HOUSE[0]]
    # In a text with mathematics, matplotlib tries only the first font.
    return list(dict.fromkeys([*needed, *HOUSE] if "$" in text else [*HOUSE, *needed]))


@functools.cache
def family_of(character: str) -> str | None:
    """The first font that has the character, or None."""
    if character.isascii() or not character.isprintable():
        return HOUSE[0]
    from matplotlib import font_manager

    house = (font_manager.findfont(font_manager.FontProperties(family=[name])) for name in HOUSE)
    for path in itertools.chain(house, _installed()):
        with contextlib.suppress(OSError, RuntimeError):  # a damaged font, or one without outlines
            if (font := font_manager.get_font(path)).get_char_index(ord(character)):
                if font.family_name not in font_manager.get_font_names():
                    _register(font.family_name)
                return font.family_name
    return None


def outline(character: str) -> str:
    """The character as a filled pgf path, which LaTeX can draw without its font."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import TextPath, text_to_path

    font = FontProperties(family=families(character), size=1)
    steps = pgf_path(TextPath((0, 0), character, prop=font), r"\unit")
    width = text_to_path.get_text_width_height_descent(character, font, ismath=False)[0]
    box = rf"\pgfpathrectangle{{\pgfqpoint{{0pt}}{{-0.2\unit}}}}{{\pgfqpoint{{{width:.3f}\unit}}{{\unit}}}}"
    unit = r"\edef\unit{\dimexpr\the\dimexpr1em\relax\relax}"  # inside a picture, 1em is 0
    start = rf"{unit}\begin{{pgfpicture}}\pgfsetbaseline{{0pt}}{box}\pgfusepath{{use as bounding box}}"
    return "%\n".join([start, *steps, r"\pgfusepath{fill}\end{pgfpicture}\allowbreak{}"])


def pgf_path(path: Any, unit: str) -> list[str]:
    """The pgf commands for a path of matplotlib, whose numbers are in this unit."""
    commands = {
        path.MOVETO: "moveto",
        path.LINETO: "lineto",
        path.CURVE3: "quadraticcurveto",
        path.CURVE4: "curveto",
    }
    steps = []
    for points, code in path.iter_segments(simplify=False):
        pairs = points.reshape(-1, 2)
        places = "".join(rf"{{\pgfqpoint{{{x:.3f}{unit}}}{{{y:.3f}{unit}}}}}" for x, y in pairs)
        steps.append(rf"\pgfpath{commands[code]}{places}" if code in commands else r"\pgfpathclose")
    return steps


def _register(family: str) -> None:
    """Add a family that is newer than matplotlib's list. Each weight, such as bold, has its own file."""
    from matplotlib import font_manager

    for path in _installed():
        with contextlib.suppress(OSError, RuntimeError):
            if font_manager.get_font(path).family_name == family:
                font_manager.fontManager.addfont(path)


def _installed() -> Iterator[str]:
    """The system's font files. They are listed only when the first is asked for."""
    from matplotlib.font_manager import findSystemFonts

    yield from sorted(findSystemFonts())
