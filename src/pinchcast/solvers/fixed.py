"""Beamforming for antennas at positions that the user chose: N on each of M waveguides.

1. Check that the positions are feasible, up to rounding to single precision.
2. Build each layout's channel to its K users, who form G groups.
3. Optimise the objective over the beamformer, by the method that ``plan.py`` names. For switched or
   adjustable antennas, also optimise each antenna's fraction of its waveguide's power.
"""

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.designs import Designs
from pinchcast.model.feasibility import position_fault, repaired_positions
from pinchcast.model.system import System
from pinchcast.model.traits import GRIDLESS, Options, with_traits
from pinchcast.model.users import Layouts


def _placement(system: System, positions: list[list[float]] | None) -> np.ndarray:
    """The sorted positions (M, N), without the violations that come from rounding to single precision."""
    return repaired_positions(system, np.sort(np.array(positions, float)))


def _check(system: System, options: Options) -> None:
    rows = options["positions"]
    if not rows:
        raise UsageError(
            "algo=fixed needs algo.positions: one list of x in metres for each waveguide, "
            "such as M=1 N=2 'algo.positions=[[3.2,9.75]]'."
        )
    lengths = [len(row) for row in rows]
    if lengths != [system.N] * system.M:
        remedy = f"set M={len(rows)} N={lengths[0]}" if len(set(lengths)) == 1 else "make them equally long"
        raise UsageError(
            f"algo.positions holds lists of length {lengths}, but M={system.M} and N={system.N}: {remedy}."
        )
    if fault := position_fault(system, _placement(system, rows)[None]):
        raise UsageError(f"algo.positions is not feasible: {fault}. Move that antenna.")


@with_traits(
    batched=True,
    **GRIDLESS,
    lacks=("robust", "band"),
    work=lambda system, options: 1e5 * system.K * system.G**4,
    check=_check,
)
def solve(system: System, layouts: Layouts, *, positions: list[list[float]] | None = None) -> Designs:
    """Find the best beamformer for the given positions.

    Args:
        system: The room, the waveguides and the transmit power.
        layouts: R layouts of K users.
        positions: M lists of N positions along the waveguides, in metres. They may be off the grid.

    Returns:
        For R layouts, the positions (R, M, N) in metres and the beamformers (R, M) or (R, M, G) in √W.
    """
    from pinchcast.solvers.shared.placement import at_positions

    return at_positions(system, layouts, _placement(system, positions))
