"""An objective that reads the design: the multicast rate under a Cramér-Rao bound on a target's position.

The target knows the transmitted symbols, and estimates its own x and y from one symbol, in line of sight.
The bound is local: it ignores that the phase repeats after one wavelength.
"""

import numpy as np

from pinchcast import Constrained, Outcome, with_traits


@with_traits(reads_design=True, label="Multicast rate", unit="bit/s/Hz")
def value(outcome: Outcome, error_mm: float = 1.0, noise_dbm: float = -90.0) -> Constrained:
    """The least rate. The bound on each target's root mean square error must be at most ``error_mm``."""
    system, points, wavenumber = outcome.system, outcome.points, 2 * np.pi / outcome.system.wavelength
    targets = outcome.receivers[len(outcome.receivers) - system.targets :]
    offsets = targets[:, None] - points[..., None, :, :]  # (..., T, P, 3)
    distance = np.sqrt((offsets**2).sum(axis=-1, keepdims=True))
    waves = np.sqrt(system.eta) * np.exp(-1j * wavenumber * distance) / distance
    gradients = waves * (-1j * wavenumber - 1 / distance) * offsets[..., :2] / distance
    sent = outcome.radiated.reshape(*points.shape[:-2], 1, points.shape[-2], -1)  # (..., 1, P, B)
    jacobian = (
        sent.swapaxes(-2, -1) @ gradients
    )  # (..., T, B, 2): how each beam's signal changes with x and y
    fisher = 2 * (jacobian.conj().swapaxes(-2, -1) @ jacobian).real / 10 ** (noise_dbm / 10 - 3)
    precision = np.linalg.det(fisher) / (
        np.trace(fisher, axis1=-2, axis2=-1) + 1e-300
    )  # 1 / the bound, in 1/m²
    margins = np.log(np.maximum(precision * (error_mm / 1000) ** 2, 1e-300))
    return Constrained(outcome.group_rates.min(axis=-1), margins)
