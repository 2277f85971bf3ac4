"""The line-of-sight term, stated once. NumPy runs these functions on arrays, and the kernels compile them.

    term = spread(√(η/N) · guide_loss, D) · exp(−2πj · path/λ)

``along`` is x of the antenna minus x of the user, ``lateral`` the squared distance across and down, and
``guided`` the length of waveguide from the feed, which is 0 for a fixed antenna. Lengths are in metres.
``xp`` is the module for the arrays, as in the array API standard.
"""

from typing import Any

import numpy as np


def heights(receivers: Any) -> Any:
    """The heights (..., K, 1) of receivers (..., K, 3). Receivers (..., K, 2) are on the ground."""
    return receivers[..., 2:] if receivers.shape[-1] == 3 else 0.0


def lateral(receivers: Any, y: Any, z: Any) -> Any:
    """From receivers (..., K, 2 or 3) to lines along x, at y and the height z (P,); shape (..., K, P)."""
    return (receivers[..., 1:2] - y) ** 2 + (z - heights(receivers)) ** 2


def distance(along: Any, lateral: Any, xp: Any = np) -> Any:
    """D, from the antenna to the user."""
    return xp.sqrt(along * along + lateral)


def direction(x: Any, feed: Any) -> Any:
    """+1 where the guided wave runs towards a higher x, and −1 on the other side of the feed."""
    return 2 * (x >= feed) - 1


def guided_length(x: Any, feed: Any) -> Any:
    """|x − feed|. Unlike ``abs``, this has the right gradient for an antenna on a feed at the left end."""
    return (x - feed) * (2 * (x >= feed) - 1)


def path(distance: Any, guided: Any, n_eff: float) -> Any:
    """The optical path: the phases in free space and in the waveguide add."""
    return distance + n_eff * guided


def path_derivative(along: Any, distance: Any, n_eff: float, direction: Any) -> Any:
    """How fast that path grows as the antenna slides along x."""
    return direction * n_eff + along / distance


def guide_loss(attenuation: float, guided: Any, xp: Any = np) -> Any:
    """The amplitude that is left in the waveguide."""
    return xp.exp(-attenuation * guided)


def spread(amplitude: Any, distance: Any) -> Any:
    """The amplitude that reaches the user."""
    return amplitude / distance
