"""Probabilistic line-of-sight (LoS) blockage: a longer link is more likely to be cut off entirely."""

from typing import Annotated

import numpy as np

from pinchcast.model.links import Links
from pinchcast.model.traits import ROOM_ONLY, with_traits
from pinchcast.settings import Range

Density = Annotated[float, Range(0, 1e3)]
Exponent = Annotated[float, Range(0, 4)]
Length = Annotated[float, Range(1e-3, 1e6)]


@with_traits(**ROOM_ONLY, passive=True)
def factor(
    links: Links, phi: Density = 0.1, exponent: Exponent = 1.0, correlation_m: Length = 1.0
) -> np.ndarray:
    """1 with probability exp(−φ·D^q), else 0; shape (K, P), for K users and P antenna places.

    D is the length of the link in metres, φ is ``phi``, and q is ``exponent``.

    Each user has a uniform draw for every cube of a randomly shifted and turned lattice, whose side
    is ``correlation_m``. So the probability is exact at each place, neighbouring antennas share their fate,
    and those more than √3 sides apart are independent.
    """
    # One row for each user, so that a larger K adds users to the same room.
    draws = links.rng.random((len(links.users), 5))
    keys, shifts = (draws[:, 1] * 2**53).astype(np.uint64)[:, None], draws[:, 2:, None]
    cos, sin = np.cos(2 * np.pi * draws[:, :1]), np.sin(2 * np.pi * draws[:, :1])
    x, y, z = np.ascontiguousarray(links.antennas.T) / correlation_m
    for axis, along in enumerate((cos * x + sin * y, cos * y - sin * x, z)):
        keys = _scramble(keys + np.floor(along + shifts[:, axis]).astype(np.int64).view(np.uint64))
    return 1.0 * ((keys >> np.uint64(11)) * 2.0**-53 < np.exp(-phi * links.distance**exponent))


def _scramble(z: np.ndarray) -> np.ndarray:
    """SplitMix64's finaliser: neighbouring integers give unrelated ones."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))
