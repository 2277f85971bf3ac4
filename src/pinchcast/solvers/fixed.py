"""Scores positions that the user chose; only the beamformer is optimised."""

import dataclasses

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.channel import effective_channel
from pinchcast.model.draws import Stream
from pinchcast.model.feasibility import position_fault
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.contract import Designs, Options, with_traits

_STARTS = 16


def _check(system: System, options: Options) -> None:
    rows = options["positions"]
    if not rows:
        raise UsageError(
            "algo=fixed needs algo.positions: one list of x in metres for each waveguide, "
            "such as M=1 N=2 'algo.positions=[[3.2,9.75]]'."
        )
    lengths = [len(row) for row in rows]
    if lengths != [system.N] * system.M:
        mend = f"set M={len(rows)} N={lengths[0]}" if len(set(lengths)) == 1 else "make them equally long"
        raise UsageError(
            f"algo.positions holds lists of length {lengths}, but M={system.M} and N={system.N}: {mend}."
        )
    if fault := position_fault(system, np.sort([rows])):
        raise UsageError(f"algo.positions is not feasible: {fault}. Move that antenna.")


@with_traits(
    batched=True,
    grid=lambda system, options: None,
    uses_L=lambda options: False,
    releases_gil=lambda options: True,
    work=lambda system, options: 1e5 * system.K,
    check=_check,
)
def solve(system: System, layouts: Layouts, *, positions: list[list[float]] | None = None) -> Designs:
    """Maximise the least SNR over w for ``positions`` (M lists of N, metres), which may be off the grid."""
    from pinchcast.solvers.beamforming import digital_beamformers

    placed = np.tile(np.sort(np.array(positions, float)), (len(layouts), 1, 1))
    channel = effective_channel(system, layouts.users, placed) / np.sqrt(layouts.noise)[..., None]
    found = digital_beamformers(channel, layouts.seeds(Stream.SOLVER), _STARTS)
    designs = Designs.exact(placed, found.w * np.sqrt(system.power))
    return dataclasses.replace(designs, fallbacks=found.fallbacks)
