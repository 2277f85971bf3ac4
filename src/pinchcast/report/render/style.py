"""The house style in matplotlib. pyplot and the user's settings are left alone."""

import contextlib
import io
import struct
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from PIL import Image

from pinchcast.report import fonts
from pinchcast.report.line_styles import Look

COLUMN = 251 / 72  # inches; an IEEE column has 252 of TeX's points, which are 1/72.27 inch
_SETTINGS: dict[Any, Any] = {
    "font.family": list(fonts.HOUSE), "mathtext.fontset": "stix", "font.size": 9,
    "axes.titlesize": 9, "axes.labelsize": 9, "legend.fontsize": 8, "xtick.labelsize": 8,
    "ytick.labelsize": 8, "axes.grid": True, "axes.axisbelow": True, "grid.color": "0.9",
    "grid.linewidth": 0.5, "axes.linewidth": 0.6, "xtick.major.width": 0.6, "ytick.major.width": 0.6,
    "axes.formatter.useoffset": False, "lines.linewidth": 1.1, "lines.markeredgewidth": 0.8,
    "legend.frameon": False, "legend.columnspacing": 1.0, "legend.handlelength": 2.6,
    "legend.handletextpad": 0.5, "legend.labelspacing": 0.3, "legend.borderpad": 0.1,
    "legend.borderaxespad": 0.3,
}  # fmt: skip
_EMBEDDED: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}  # IEEE refuses Type 3 fonts
_PNG_SIGNATURE, _PNG_BITS, _PNG_RGB = b"\x89PNG\r\n\x1a\n", 8, 2
_METRES_PER_INCH = 0.0254
_LOCK = threading.RLock()  # matplotlib's settings are global


class PaperFigure(Figure):
    """A figure that embeds TrueType fonts wherever it is saved, and shows in a notebook without pyplot."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """As ``Figure.savefig``."""
        # PdfPages embeds its fonts when it is closed, by the settings of that moment; the pages must agree.
        with _LOCK, matplotlib.rc_context({} if hasattr(fname, "infodict") else _EMBEDDED):
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=150)
        return buffer.getvalue()


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Build and draw figures inside this block."""
    with _LOCK, matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        yield


def new_figure(width: float, height: float, dpi: int) -> PaperFigure:
    """An empty figure; sizes are in inches."""
    figure = PaperFigure(figsize=(width, height), dpi=dpi)
    FigureCanvasAgg(figure)
    return figure


def line_style(look: Look) -> dict[str, Any]:
    """Keyword arguments for ``Axes.plot``."""
    return {
        "color": look.color,
        "marker": look.marker,
        "markersize": look.size,
        "markeredgewidth": 0.3 if MarkerStyle(look.marker).is_filled() and not look.hollow else 0.8,
        "markerfacecolor": "white" if look.hollow else look.color,
        "linestyle": "none" if look.dashes is None else (0, look.pattern) if look.pattern else "-",
    }


def save_png(figure: Any, path: Path) -> None:
    """Draw the figure once and write it."""
    figure.canvas.draw()
    write_png(figure, path)


def write_png(figure: Any, path: Path) -> None:
    """Write what is on the figure's canvas.

    Pillow would try several filters on every row. That takes three times as long, to save a tenth.
    """
    pixels = figure.canvas.buffer_rgba()
    (height, width, _), per_metre = pixels.shape, round(figure.dpi / _METRES_PER_INCH)
    colours = Image.frombuffer("RGBA", (width, height), pixels).tobytes("raw", "RGB")
    rows = np.pad(np.frombuffer(colours, np.uint8).reshape(height, -1), ((0, 0), (1, 0)))  # 0: no filter
    chunks = {
        b"IHDR": struct.pack(">IIBB3x", width, height, _PNG_BITS, _PNG_RGB),
        b"pHYs": struct.pack(">II?", per_metre, per_metre, True),
        b"IDAT": zlib.compress(rows.data, level=1),
        b"IEND": b"",
    }
    with path.open("wb") as file:
        file.write(_PNG_SIGNATURE)
        for name, data in chunks.items():
            file.write(len(data).to_bytes(4) + name + data + zlib.crc32(name + data).to_bytes(4))
