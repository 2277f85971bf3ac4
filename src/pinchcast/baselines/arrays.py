"""Fixed antennas: the paper's four arrays in the middle of the room, and one spread over its ceiling.

Each baseline only says where its antennas are, in metres, and how many RF chains feed them. That is the same
for all layouts. ``solvers.shared.beamforming`` then optimises the beamformer for each layout.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.channel import antenna_points
from pinchcast.model.designs import Antennas
from pinchcast.model.system import System
from pinchcast.model.traits import GRIDLESS, Options, with_traits
from pinchcast.model.users import Layouts


def line(system: System, antennas: int) -> np.ndarray:
    """A λ/2 line along y, centred on (Dx/2, 0, h) and listed by rising y; shape (antennas, 3)."""
    y = (np.arange(antennas) - (antennas - 1) / 2) * system.spacing
    return np.column_stack([np.full(antennas, system.Dx / 2), y, np.full(antennas, system.h)])


def cell_centres(system: System) -> np.ndarray:
    """The x of N evenly spaced places along each waveguide, in metres; shape (M, N)."""
    return system.starts[:, None] + (np.arange(system.N) + 0.5) * (system.length / system.N)


def _array(hardware: Callable[[System], tuple[int, int]] | None, **more: Any) -> Any:
    """The traits of an array. ``hardware`` counts its antennas and RF chains; None means M·N of each."""

    def work(system: System, options: Options) -> float:
        antennas, chains = hardware(system) if hardware else (system.M * system.N,) * 2
        per_user = min(system.K, 64) ** 2 + (1 if antennas == chains else 6) * antennas
        return 1e4 * system.G**3 * system.K * per_user

    return with_traits(**GRIDLESS, batched=True, hardware=hardware, work=work, **more)


def _conventional_size(system: System) -> int:
    return system.N if system.M == 1 else system.M


def _check_downlink(system: System, options: Options) -> None:
    if system.link == "uplink":
        raise UsageError(
            "baseline=analog and hybrid use phase shifters, but link=uplink needs a digital receiver: use "
            "baseline=conventional, massive, distributed, uniform or tdma."
        )


def _check_analog(system: System, options: Options) -> None:
    if system.M > 1:
        raise UsageError(
            f"baseline=analog has one RF chain, but M={system.M}: set M=1, or use baseline=hybrid."
        )
    _check_downlink(system, options)
    if system.G > 1 and system.access == "sdma":
        raise UsageError(
            f"baseline=analog has one beam, but G={system.G}: "
            "use baseline=conventional or tdma, or another access."
        )


@_array(lambda system: (_conventional_size(system),) * 2)
def conventional(system: System, layouts: Layouts) -> Antennas:
    """Conventional MIMO: a fully digital λ/2 array, with N antennas if M = 1, and otherwise M."""
    return Antennas(line(system, _conventional_size(system)))


@_array(lambda system: (system.N, 1), check=_check_analog)
def analog(system: System, layouts: Layouts) -> Antennas:
    """Analog beamforming: a λ/2 array of N antennas, with phase shifters on one RF chain."""
    return Antennas(line(system, system.N), chains=1)


@_array(lambda system: (system.M * system.N,) * 2)
def massive(system: System, layouts: Layouts) -> Antennas:
    """Massive MIMO: a fully digital λ/2 array of M·N antennas."""
    return Antennas(line(system, system.M * system.N))


@_array(lambda system: (system.M * system.N, system.M), check=_check_downlink)
def hybrid(system: System, layouts: Layouts) -> Antennas:
    """Sub-connected hybrid beamforming: a λ/2 array with M RF chains, each for N adjacent antennas."""
    return Antennas(line(system, system.M * system.N), chains=system.M)


@_array(None)
def distributed(system: System, layouts: Layouts) -> Antennas:
    """A distributed antenna system: fully digital, with N antennas evenly along each waveguide's line."""
    return Antennas(antenna_points(system, cell_centres(system)).reshape(-1, 3))
