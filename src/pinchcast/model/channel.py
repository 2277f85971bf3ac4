"""Line-of-sight channels of the waveguides and of the fixed arrays."""

import numpy as np

from pinchcast.model.system import System


def lateral_squared(system: System, users: np.ndarray) -> np.ndarray:
    """Squared distance from each user to the axis of each waveguide: (..., K, 2) → (..., K, M), in m²."""
    return (users[..., 1, None] - system.waveguide_y) ** 2 + system.h**2


def antenna_terms(system: System, users: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Each antenna's share of the effective channel.

        √(η/N) · 10^(−loss·x/20) · exp(−jκ(D + n_eff·x)) / D

    The free-space and waveguide phases add. users: (..., K, 2) and positions: (..., M, P), in metres.
    Returns (..., K, M, P).
    """
    x = positions[..., None, :, :]
    distance = np.sqrt((x - users[..., 0, None, None]) ** 2 + lateral_squared(system, users)[..., None])
    amplitude = np.sqrt(system.eta / system.N) * np.exp(-system.attenuation * x) / distance
    return _wave(amplitude, (distance + system.n_eff * x) / system.wavelength)


def effective_channel(system: System, users: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """H[k, m], the sum of ``antenna_terms`` over a waveguide: (..., K, 2), (..., M, N) → (..., K, M)."""
    return antenna_terms(system, users, positions).sum(axis=-1)


def array_channel(system: System, users: np.ndarray, antennas: int) -> np.ndarray:
    """H[k, i] = √η · exp(−jκD) / D for a λ/2 line along y, centred on (Dx/2, 0, h), listed by rising y.

    users: (..., K, 2) in metres. Returns (..., K, antennas).
    """
    y = (np.arange(antennas) - (antennas - 1) / 2) * system.spacing
    across = (users[..., 0, None] - system.Dx / 2) ** 2 + system.h**2
    distance = np.sqrt(across + (users[..., 1, None] - y) ** 2)
    return _wave(np.sqrt(system.eta) / distance, distance / system.wavelength)


def _wave(amplitude: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """amplitude · exp(−2πj·cycles). Whole cycles go first, because small angles are much faster."""
    angle = (np.rint(cycles) - cycles) * (2 * np.pi)
    wave = np.empty(angle.shape, complex)
    np.multiply(amplitude, np.cos(angle), out=wave.real)
    np.multiply(amplitude, np.sin(angle), out=wave.imag)
    return wave
