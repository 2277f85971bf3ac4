"""The outage probability of one user under Rician fading, for the study in outage.yaml.

The user is uniform in the room. At a distance d its SNR is η·Pt·|g|²/(σ²d²), and 2(κ + 1)|g|² is noncentral
chi-squared with 2 degrees of freedom. Each function averages that distribution over the user's place.
"""

import numpy as np
from scipy.special import chndtr

from pinchcast import System

KAPPA = 10 ** (10 / 10)  # the Rician factor: channel.k_db in outage.yaml
PLACES = (np.arange(100) + 0.5) / 100 - 0.5  # across the room, as shares of its side


def pinching(system: System, target_rate: float) -> float:
    """The antenna moves to the user's x, so only y adds to the distance."""
    return _outage(system, target_rate, (PLACES * system.Dy) ** 2)


def fixed(system: System, target_rate: float) -> float:
    """The antenna hangs in the middle of the room."""
    return _outage(system, target_rate, (PLACES[:, None] * system.Dx) ** 2 + (PLACES * system.Dy) ** 2)


def _outage(system: System, target_rate: float, squared_offsets: np.ndarray) -> float:
    noise = 10 ** ((np.asarray(system.noise_dbm) - 30) / 10)
    mean_snr = system.eta * system.power / (noise * (squared_offsets + system.h**2))
    return float(chndtr(2 * (KAPPA + 1) * (2**target_rate - 1) / mean_snr, 2, 2 * KAPPA).mean())
