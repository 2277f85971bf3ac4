"""Finds an installed font for the characters that the house fonts lack, such as Chinese ones."""

import contextlib
import functools
import itertools
from collections.abc import Iterator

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
                    font_manager.fontManager.addfont(path)  # it is newer than matplotlib's list
                return font.family_name
    return None


def outline(character: str) -> str:
    """The character as a filled pgf path, which LaTeX can draw without its font."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.path import Path
    from matplotlib.textpath import TextPath, text_to_path

    font = FontProperties(family=families(character), size=1)
    commands = {
        Path.MOVETO: r"\pgfpathmoveto",
        Path.LINETO: r"\pgfpathlineto",
        Path.CURVE3: r"\pgfpathquadraticcurveto",
        Path.CURVE4: r"\pgfpathcurveto",
    }
    steps = [
        commands[code]
        + "".join(rf"{{\pgfqpoint{{{x:.3f}\unit}}{{{y:.3f}\unit}}}}" for x, y in points.reshape(-1, 2))
        for points, code in TextPath((0, 0), character, prop=font).iter_segments(simplify=False)
        if code in commands
    ]
    width = text_to_path.get_text_width_height_descent(character, font, ismath=False)[0]
    box = rf"\pgfpathrectangle{{\pgfqpoint{{0pt}}{{-0.2\unit}}}}{{\pgfqpoint{{{width:.3f}\unit}}{{\unit}}}}"
    unit = r"\edef\unit{\dimexpr\the\dimexpr1em\relax\relax}"  # inside a picture, 1em is 0
    start = rf"{unit}\begin{{pgfpicture}}\pgfsetbaseline{{0pt}}{box}\pgfusepath{{use as bounding box}}"
    return "%\n".join([start, *steps, r"\pgfusepath{fill}\end{pgfpicture}\allowbreak{}"])


def _installed() -> Iterator[str]:
    """The system's font files. They are listed only when the first is asked for."""
    from matplotlib.font_manager import findSystemFonts

    yield from sorted(findSystemFonts())
