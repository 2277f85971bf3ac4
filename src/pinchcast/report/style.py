"""One look for each scheme in every figure. Markers and dashes, not colour alone, tell curves apart."""

import contextlib
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import seaborn
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

COLUMN = 3.5  # inches: one IEEE column
RATE = "Multicast rate (bit/s/Hz)"
DASHES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (3, 1, 1, 1, 1, 1)))
AXES = {
    "M": "Waveguides $M$",
    "N": "Antennas per waveguide $N$",
    "K": "Users $K$",
    "L": "Grid points $L$",
    "Dx": "Side length $D_x$ (m)",
    "Dy": "Width $D_y$ (m)",
    "h": "Height $h$ (m)",
    "Pt_dbm": "Transmit power $P_t$ (dBm)",
    "noise_dbm": "Noise power (dBm)",
    "fc_ghz": "Carrier frequency (GHz)",
    "loss_db_per_m": "Waveguide loss (dB/m)",
    "position_error_mm": "Placement error $\\sigma$ (mm)",
}


@dataclass(frozen=True)
class Style:
    """How a scheme is drawn. Fixed arrays have hollow markers."""

    label: str
    color: str
    marker: str
    hollow: bool = False
    dashes: Any = "-"

    def line(self, variant: int | None = None) -> dict[str, Any]:
        """Keyword arguments for ``Axes.plot``; a ``variant`` picks the dashes."""
        dashes = self.dashes if variant is None else DASHES[variant % len(DASHES)]
        face = "white" if self.hollow else self.color
        return {"color": self.color, "marker": self.marker, "markerfacecolor": face, "linestyle": dashes}


_STYLES = {
    "mm": Style("PASS, mm", "#b2182b", "o"),
    "mm_unscaled": Style("PASS, mm unscaled", "#e08214", "X"),
    "ao": Style("PASS, ao", "#08519c", "s"),
    "candidate": Style("PASS, candidate", "#54278f", "p"),
    "anneal": Style("PASS, anneal", "#00683f", "D"),
    "anneal continuous=true": Style("PASS, anneal off grid", "#222222", "P"),
    "conventional": Style("Conventional", "#555555", "^", hollow=True),
    "analog": Style("Analog", "#c98a00", "v", hollow=True),
    "massive": Style("Massive MIMO", "#2b8cbe", "s", hollow=True),
    "hybrid": Style("Hybrid", "#b0589c", "d", hollow=True),
    "bound": Style("PASS upper bound", "#888888", "_"),
}
_SPARE = (
    ("#1b9e77", "h"),
    ("#d95f02", "*"),
    ("#7570b3", "d"),
    ("#e7298a", "8"),
    ("#66a61e", "H"),
    ("#a6761d", "x"),
)


def style_of(scheme: str) -> Style:
    """A plugged-in algorithm gets a style from its name, so it too looks the same everywhere."""
    color, marker = _SPARE[zlib.crc32(scheme.encode()) % len(_SPARE)]
    return _STYLES.get(scheme) or Style(f"PASS, {literal(scheme)}", color, marker)


def literal(text: object) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    return str(text).replace("$", r"\$")


@contextlib.contextmanager
def new_figure(width: float, height: float) -> Iterator[Figure]:
    """A figure in the house style; draw and save it inside the block. pyplot is left alone."""
    settings = {
        **seaborn.axes_style("ticks"),
        "font.family": ["STIXGeneral", "DejaVu Sans"], "mathtext.fontset": "stix", "font.size": 9,
        "axes.titlesize": 9, "legend.fontsize": 8, "xtick.labelsize": 8, "ytick.labelsize": 8,
        "axes.grid": True, "grid.color": "0.9", "grid.linewidth": 0.5, "axes.linewidth": 0.6,
        "lines.linewidth": 1.1, "lines.markersize": 4, "lines.markeredgewidth": 0.8, "legend.frameon": False,
        "legend.columnspacing": 1.2, "legend.handlelength": 2.4, "legend.labelspacing": 0.3,
        "pdf.fonttype": 42, "text.usetex": False,
    }  # fmt: skip
    with matplotlib.rc_context(settings):
        yield Figure(figsize=(width, height), layout="constrained")


def save_png(figure: Figure, path: Path, dpi: int = 150) -> None:
    """Like ``savefig``, which would draw the figure twice."""
    figure.set_dpi(dpi)
    FigureCanvasAgg(figure).print_png(path)
