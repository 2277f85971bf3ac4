"""Zero forcing (ZF) on a fixed array. It is written as a plug-in with its own beamformer is.

Each group's beam lies in the null space of all other users. Within that space it is the best multicast beam
for its own users. The beams then share the power as suits the objective.
"""

from typing import Annotated

import numpy as np

from pinchcast.baselines.arrays import line
from pinchcast.errors import UsageError
from pinchcast.model.system import System
from pinchcast.model.traits import GRIDLESS, Options, with_traits
from pinchcast.settings import Range
from pinchcast.solvers.contract import Antennas, Problem

_RANDOM_STARTS = 4  # for a group whose relaxation is not tight
_FAINTEST = 1e-30  # of an amplitude over the noise; it stands for a user whom the null space does not reach


def _require_null_spaces(antennas: int, most_nulls: int) -> None:
    if antennas <= most_nulls:
        raise UsageError(
            f"baseline=zf has {antennas} antennas, but a beam must null {most_nulls} users of other groups: "
            f"set baseline.zf.antennas={most_nulls + 1} or more, or use baseline=massive."
        )


def _check(system: System, options: Options) -> None:
    for refused, mend in (
        (system.link == "uplink", "link=downlink"),
        (system.superposed or system.beam_count > system.G, "access=sdma"),
        (system.has_band, "bandwidth_mhz=0"),
    ):
        if refused:
            raise UsageError(
                f"baseline=zf has one beam for each group, on the downlink at the carrier: set {mend}, "
                "or use baseline=massive."
            )
    _require_null_spaces(options["antennas"] or system.M * system.N, system.K - system.K // system.G)


@with_traits(**GRIDLESS, lacks=("retune",), check=_check, work=lambda system, options: 1e7)
def design(problem: Problem, antennas: Annotated[int, Range(1, 2**16)] | None = None) -> Antennas:
    """A digital λ/2 array in the middle of the room. By default it has M·N ``antennas``."""
    from pinchcast.solvers.fast.max_min import digital_beamformers

    system, groups = problem.system, problem.groups
    points = line(system, antennas or system.M * system.N)
    channel = problem.channel_at(points) * np.sqrt(system.power / problem.noise)[:, None]
    _require_null_spaces(len(points), len(groups) - np.bincount(groups).min())
    beams = np.zeros((len(points), system.G), complex)
    for group in range(system.G):
        others, own = channel[groups != group], channel[groups == group]
        # The first columns span the other users' channels, so the rest span all that is left of its own.
        free = np.linalg.qr(np.vstack([others, own]).conj().T).Q[:, len(others) :]
        left = own @ free + _FAINTEST
        (w,) = digital_beamformers(left[None], np.ones(1, np.uint64), _RANDOM_STARTS).w
        beams[:, group] = free @ w / max(np.abs(left @ w).min(), _FAINTEST)  # all groups get the same SNR
    fair = system.beamformer_of(beams * np.sqrt(system.power) / np.linalg.norm(beams))
    if problem.objective.is_least_rate and not system.declared:
        return Antennas(points, beamformer=fair)
    return Antennas(points, beamformer=problem.best_powers(points, fair))
