"""SNRs and rates. Every reported number is scored here, in double precision."""

import numpy as np

from pinchcast.model import draws
from pinchcast.model.channel import effective_channel
from pinchcast.model.system import System
from pinchcast.model.users import Layouts

_ELEMENTS_AT_ONCE = 2**18


def snr(channel: np.ndarray, beamformer: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """SNRₖ = |Σₘ H[k,m]·wₘ|² / σₖ².

    channel: (..., K, M); beamformer: (..., M) in √W; noise: (..., K) in W. Returns (..., K).
    """
    signal = (channel * beamformer[..., None, :]).sum(axis=-1)
    return (signal.real**2 + signal.imag**2) / noise


def rate(ratio: np.ndarray) -> np.ndarray:
    """log₂(1 + SNR) in bit/s/Hz."""
    return np.log1p(ratio) / np.log(2)


def user_rates(system: System, layouts: Layouts, positions: np.ndarray, beamformer: np.ndarray) -> np.ndarray:
    """Each user's rate: positions (R, M, N), beamformer (R, M) → (R, K). The multicast rate is the least."""
    return rate(snr(effective_channel(system, layouts.users, positions), beamformer, layouts.noise))


def misplaced_rates(
    system: System, layouts: Layouts, positions: np.ndarray, beamformer: np.ndarray, sigma: float, trials: int
) -> np.ndarray:
    """Multicast rates when each antenna is off by N(0, sigma²) metres and w is held; shape (R, trials).

    Antennas stay on their waveguide. The unit errors do not depend on sigma, so a sweep over it is smooth.
    """
    rates = np.empty((len(layouts), trials))
    antennas = system.M * system.N
    at_once = max(1, _ELEMENTS_AT_ONCE // (antennas * system.K))
    for r, noise in enumerate(layouts.noise):
        for start in range(0, trials, at_once):
            count = min(at_once, trials - start)
            unit = draws.complex_normal(
                layouts.seed, draws.Stream.POSITION_ERROR, start, count, antennas, lane=layouts.first + r
            ).real.reshape(count, system.M, system.N)
            moved = np.clip(positions[r] + sigma * unit, 0, system.Dx)
            channel = effective_channel(system, layouts.users[r], moved)
            rates[r, start : start + count] = rate(snr(channel, beamformer[r], noise).min(axis=-1))
    return rates
