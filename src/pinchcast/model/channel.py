"""Line-of-sight channels of the waveguides and of the fixed arrays."""

import numpy as np

from pinchcast.model.system import System

_CACHED_ELEMENTS = 8192  # temporaries of this size stay in the processor's cache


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
    rows, block = users.reshape(-1, 2), max(1, _CACHED_ELEMENTS // antennas)
    channel = np.empty((len(rows), antennas), complex)
    for start in range(0, len(rows), block):
        some = rows[start : start + block]
        distance = np.sqrt((some[:, :1] - system.Dx / 2) ** 2 + system.h**2 + (some[:, 1:] - y) ** 2)
        channel[start : start + block] = _wave(np.sqrt(system.eta) / distance, distance / system.wavelength)
    return channel.reshape(*users.shape[:-1], antennas)


def _wave(amplitude: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    """amplitude · exp(−2πj·cycles), from one sine of a quarter of the reduced angle, which is fast."""
    sin = np.sin((np.rint(cycles) - cycles) * (np.pi / 2))
    square = sin * sin
    sin, cos = 2 * sin * np.sqrt(1 - square), 1 - 2 * square  # of half the angle
    wave = np.empty(sin.shape, complex)
    np.multiply(amplitude, 1 - 2 * sin * sin, out=wave.real)
    np.multiply(amplitude, 2 * sin * cos, out=wave.imag)
    return wave
