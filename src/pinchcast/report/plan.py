"""What to build in one room."""

import numpy as np

from pinchcast.model.results import Results
from pinchcast.model.system import System
from pinchcast.numerals import number
from pinchcast.report.tables import aligned
from pinchcast.tracking.stored import StoredRun


def of(run: StoredRun) -> str:
    """The plan of a run with a single layout. It needs no code of the run's plug-ins."""
    return plan(run.system(), next(run.batches()))


def plan(system: System, results: Results) -> str:
    """What to build, for a single layout."""
    lines = ["Antenna positions in metres from the feed, and the beamformer w:"]
    for m, (y, w) in enumerate(zip(system.waveguide_y, results.beamformer[0], strict=True)):
        lines.append(
            f"  waveguide {m + 1} at y = {y:+.3f} m: w = {w.real:+.6e} {w.imag:+.6e}j √W "
            f"({abs(w) ** 2 / system.power:.1%} of the power, {np.angle(w, deg=True):+.2f}°)"
        )
        for start in range(0, system.N, 8):
            lines.append("    " + " ".join(f"{x:10.5f}" for x in results.positions[0, m, start : start + 8]))
    rates = results.user_rates[0]
    worst = int(rates.argmin())
    with np.errstate(divide="ignore"):
        snr_db = 10 * np.log10(np.expm1(rates * np.log(2)))
    rows = [["user", "x (m)", "y (m)", "SNR (dB)", "rate", ""]]
    for k, (x, y) in enumerate(results.users[0]):
        mark = "bottleneck" if k == worst else "tied" if rates[k] <= rates[worst] * 1.0002 else ""
        rows.append([str(k + 1), f"{x:.3f}", f"{y:.3f}", f"{snr_db[k]:.2f}", number(rates[k]), mark])
    verdict = (
        f"User {worst + 1} is the bottleneck, at {number(rates[worst])} bit/s/Hz. The gap to the bound of "
        f"{number(results.bound[0])}, which no design can exceed, "
        f"is {number(results.bound[0] - rates[worst])}."
    )
    return "\n".join([*lines, "", aligned(rows), "", verdict])
