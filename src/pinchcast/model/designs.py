"""What algorithms and baselines return. The model checks and scores it."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.model.results import Stop


@dataclass(frozen=True)
class Design:
    """A plugged-in algorithm's answer."""

    positions: ArrayLike  # (M, N), metres
    beamformer: ArrayLike  # (M,), or (M, G) for several groups; √W
    trace: Sequence[float] = ()  # the rate after each iteration; optional
    stop: Stop = Stop.CONVERGED
    fallbacks: int = 0  # inner solver failures that it worked around


@dataclass(frozen=True)
class Antennas:
    """A baseline's fixed antennas. pinchcast optimises w."""

    points: ArrayLike  # (P, 3), metres
    chains: int | None = (
        None  # each drives P/chains adjacent antennas through phase shifters; None is digital
    )


@dataclass(frozen=True)
class Designs:
    """The designs for R layouts."""

    positions: np.ndarray  # (R, M, N), metres
    beamformer: np.ndarray  # (R, M) or (R, M, G), √W
    trace: np.ndarray  # (R, T), the rate after each iteration; entries past ``iterations`` mean nothing
    iterations: np.ndarray  # (R,); 0 for a design without a trace
    stop: np.ndarray  # (R,) of Stop
    fallbacks: np.ndarray  # (R,)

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
        """Those of consecutive layouts as one."""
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
    """PASS in time slots, placed anew for each."""

    served: Sequence[Sequence[np.ndarray]]  # for each slot and layout, the numbers of its users
    designs: Sequence[Designs]  # for each slot, with one message
