"""The line-of-sight term, stated once. NumPy runs these functions on arrays, and the kernels compile them.

    term = spread(√(η/N) · guide_loss, D) · exp(−2πj · path/λ)

``along`` is x of the antenna minus x of the user, ``lateral`` the squared distance across and down, and
``guided`` the length of waveguide from the feed, which is 0 for a fixed antenna. Lengths are in metres.
``xp`` is the module for the arrays, as in the array API standard.
"""

from typing import Any

import numpy as np


def distance(along: Any, lateral: Any, xp: Any = np) -> Any:
    """D, from the antenna to the user."""
    return xp.sqrt(along * along + lateral)


def path(distance: Any, guided: Any, n_eff: float) -> Any:
    """The optical path: the phases in free space and in the waveguide add."""
    return distance + n_eff * guided


def path_derivative(along: Any, distance: Any, n_eff: float) -> Any:
    """How fast that path grows as the antenna slides along x."""
    return n_eff + along / distance


def guide_loss(attenuation: float, guided: Any, xp: Any = np) -> Any:
    """The amplitude that is left in the waveguide."""
    return xp.exp(-attenuation * guided)


def spread(amplitude: Any, distance: Any) -> Any:
    """The amplitude that reaches the user."""
    return amplitude / distance
