"""The speed of the general search. The first section also runs on release 3b6264f."""

import functools
import statistics
from typing import Any

from benchmarks.timing import best_of, report
from pinchcast import System, simulate
from pinchcast.settings import describe

LAYOUTS = 4
# Each problem, and the units that this script measured for release 3b6264f. The manual names the machine.
PROBLEMS: list[tuple[dict[str, Any], float]] = [
    ({"G": 4, "access": "rsma"}, 31),
    ({"M": 2, "G": 4, "Pt_dbm": 20, "access": "rsma"}, 43),
    ({"G": 4, "access": "oma"}, 34),
    ({"targets": 1, "illumination_dbm": -63}, 47),
    ({"G": 2, "access": "rsma", "targets": 1, "illumination_dbm": -65}, 135),
    ({"radiation": "adjustable"}, 26),
    ({"radiation": "switched"}, 31),
    ({"G": 4, "combining": "division"}, 17),
    ({"link": "uplink", "power_control": True}, 28),
]
ON_DRAWS: list[tuple[dict[str, Any], dict[str, Any]]] = [
    ({}, {"channel": "blockage", "csi": "statistical"}),
    ({"M": 1, "N": 8}, {"channel": "blockage", "csi": "statistical"}),
    ({}, {"channel_error": 0.3, "robust": True}),
    ({"G": 4, "Pt_dbm": 20}, {"channel_error": 0.01, "robust": True}),
    ({"G": 2}, {"objective": "power", "channel_error": 0.01, "robust": True, "outage_limit": 0.1}),
]


def _seconds(keys: dict[str, Any], baseline: str, repeats: int, **options: Any) -> float:
    """The time for one layout on one core."""
    run = functools.partial(
        simulate, System(**keys), "anneal", baseline=baseline, seed=7, n_jobs=1, **options
    )
    run(realizations=1, effort=0.001)  # loads the kernels
    return best_of(lambda: run(realizations=LAYOUTS), repeats)[0] / LAYOUTS


def general() -> None:
    """``anneal`` with ``baseline=massive``, in units of the compiled search for four groups."""
    speed_ups = []
    for keys, released in PROBLEMS:
        unit, seconds = _seconds({"G": 4}, "none", repeats=3), _seconds(keys, "massive", repeats=1)
        speed_ups.append(released / (seconds / unit))
        report(describe(keys), seconds / unit, "", note=f"{seconds:.2f} s, {speed_ups[-1]:.1f} times as fast")
    report("geometric mean of the speed-ups", statistics.geometric_mean(speed_ups), "×", low=3)


def draws() -> None:
    """A design of ``anneal`` on draws, over the general search alone on the same problem without draws."""
    for keys, unknown in ON_DRAWS:
        known = {key: value for key, value in unknown.items() if key in ("channel", "objective")}
        unit = _seconds(keys, "none", repeats=1, fast_paths=False, **known)
        seconds = _seconds(keys, "none", repeats=1, **unknown)
        report(
            describe(keys | unknown), seconds / unit, "×", high=10, note=f"{seconds:.1f} against {unit:.1f} s"
        )
