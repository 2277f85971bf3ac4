"""What algorithms and baselines return. The model checks and scores it."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.model.results import Stop


@dataclass(frozen=True)
class Design:
    """What your own algorithm returns for one layout. ``Problem`` has an example.

    Attributes:
        positions: (M, N) x of each antenna in metres, on its waveguide and at least λ/2 apart.
        beamformer: (M,) complex weights in √W, or (M, G) for several groups, with ‖w‖² ≤ ``system.power``.
            Under NOMA its columns are parallel. In the uplink, MMSE filters replace it.
        trace: ``problem.value`` after each iteration. If given, it must end at the design's value.
        stop: Why the algorithm stopped.
        fallbacks: How many failures of an inner solver it worked around.
    """

    positions: ArrayLike
    beamformer: ArrayLike
    trace: Sequence[float] = ()
    stop: Stop = Stop.CONVERGED
    fallbacks: int = 0


@dataclass(frozen=True)
class Antennas:
    """What your own baseline returns for an array of fixed antennas. pinchcast optimises its beamformer.

    Attributes:
        points: (P, 3) x, y and height of each antenna in metres.
        chains: The number of RF chains. Each drives P/chains adjacent antennas through phase shifters.
            None makes the array fully digital.
    """

    points: ArrayLike
    chains: int | None = None


@dataclass(frozen=True)
class Designs:
    """The designs for R layouts, which a batched algorithm returns.

    Attributes:
        positions: (R, M, N) in metres.
        beamformer: (R, M) or (R, M, G) in √W.
        trace: (R, T) the rate after each iteration in bit/s/Hz. Entries past ``iterations`` are ignored.
        iterations: (R,) the length of each trace; 0 for a design without one.
        stop: (R,) values of ``Stop``.
        fallbacks: (R,) failures of an inner solver that were worked around.
    """

    positions: np.ndarray
    beamformer: np.ndarray
    trace: np.ndarray
    iterations: np.ndarray
    stop: np.ndarray
    fallbacks: np.ndarray

    @staticmethod
    def exact(positions: np.ndarray, beamformer: np.ndarray, fallbacks: np.ndarray | int = 0) -> "Designs":
        """Designs that took no iterations."""
        zeros = np.zeros(len(positions), np.int64)
        return Designs(
            positions=positions,
            beamformer=beamformer,
            trace=np.zeros((len(zeros), 0)),
            iterations=zeros,
            stop=zeros + Stop.EXACT,
            fallbacks=zeros + fallbacks,
        )

    @staticmethod
    def joined(parts: Sequence["Designs"]) -> "Designs":
        """Join the designs of consecutive runs of layouts, in order."""
        return parts[0] if len(parts) == 1 else Designs._combined(np.concatenate, parts)

    @staticmethod
    def best(candidates: Sequence["Designs"], merits: Sequence[np.ndarray]) -> "Designs":
        """For each layout, the first design with the highest merit."""
        winners = np.argmax(merits, axis=0)
        return Designs._combined(
            lambda arrays: np.stack(arrays)[winners, np.arange(len(winners))], candidates
        )

    @staticmethod
    def _combined(how: Callable[[list[np.ndarray]], np.ndarray], parts: Sequence["Designs"]) -> "Designs":
        length = max(part.trace.shape[1] for part in parts)
        traces = (np.pad(part.trace, [(0, 0), (0, length - part.trace.shape[1])]) for part in parts)
        padded = [
            vars(dataclasses.replace(part, trace=trace)) for part, trace in zip(parts, traces, strict=True)
        ]
        return Designs(**{key: how([part[key] for part in padded]) for key in padded[0]})


@dataclass(frozen=True)
class Turns:
    """Time division (TDMA): PASS serves some users in each time slot, and is placed anew for each slot."""

    designs: Sequence[Designs]  # for each slot, with one message
