"""Digital multicast beamforming for many fixed channels: used by ``fixed`` and by the fixed arrays."""

from dataclasses import dataclass

import numpy as np

from pinchcast.kernels.beamformer import best_beamformer
from pinchcast.kernels.jit import kernel
from pinchcast.kernels.objective import Objective, new_objective


@dataclass(frozen=True)
class Beamformers:
    """Unit-norm beamformers for R channels."""

    w: np.ndarray  # (R, n)
    weights: np.ndarray  # (R, K) dual weights of the semidefinite relaxation, which certify a bound
    fallbacks: np.ndarray  # (R,) refinements that a failed step cut short


def digital_beamformers(channel: np.ndarray, seeds: np.ndarray, starts: int) -> Beamformers:
    """Maximise minₖ |channel[k]·w|² over ‖w‖ = 1. channel: (R, K, n), scaled by the noise."""
    count, users, size = channel.shape
    found = Beamformers(np.zeros((count, size), complex), np.zeros((count, users)), np.zeros(count, np.int64))
    _solve(channel, new_objective(users), starts, seeds.copy(), found.w, found.weights, found.fallbacks)
    return found


@kernel
def _solve(
    channel: np.ndarray,
    f: Objective,
    starts: int,
    states: np.ndarray,
    w: np.ndarray,
    weights: np.ndarray,
    fallbacks: np.ndarray,
) -> None:
    for r in range(len(channel)):
        fallbacks[r] = best_beamformer(channel[r], f, starts, states[r : r + 1], w[r], weights[r])[1]
