"""Rician fading: line of sight plus spatially correlated scattering, made as a sum of plane waves."""

import copy
import dataclasses
from typing import Annotated

import numpy as np

from pinchcast.channels import blockage
from pinchcast.model.links import Links
from pinchcast.model.traits import ROOM_ONLY, with_traits
from pinchcast.settings import Range

_WAVES = 32  # plane waves for each user
_AT_ONCE = 2**16  # numbers in a temporary


@with_traits(**ROOM_ONLY, lacks=("band",), neutral={"phi": 0.0, "exponent": 1.0, "correlation_m": 1.0})
def factor(
    links: Links,
    k_db: Annotated[float, Range(-100, 100)] = 10.0,
    phi: blockage.Density = 0.0,
    exponent: blockage.Exponent = 1.0,
    correlation_m: blockage.Length = 1.0,
) -> np.ndarray:
    """Turns the free-space term t into b·√(κ/(κ+1))·t + √(1/(κ+1))·|t|·g, for the Rician factor κ.

    ``k_db`` is κ in dB, and g is a complex Gaussian field of unit power. b is the 0 or 1 of the channel
    ``blockage`` with the other three options, so a blocked link keeps its scattering.
    The result is (K, P), for K users and P antenna places.
    """
    if not phi:
        return mixed(links, k_db, _field(links))
    # With a copy of the generator, the blockage and the field are each what they would be alone.
    same_room = dataclasses.replace(links, rng=copy.deepcopy(links.rng))
    return mixed(links, k_db, _field(links), blockage.factor(same_room, phi, exponent, correlation_m))


def mixed(links: Links, k_db: float, scattered: np.ndarray, direct: np.ndarray | float = 1.0) -> np.ndarray:
    """The same factor (K, P) for given values g, ``scattered`` (K, P), and b, ``direct`` (K, P)."""
    ratio = 10 ** (k_db / 10)
    undone = np.exp(2j * np.pi * links.distance / links.system.wavelength)  # |t|/t
    return (direct * np.sqrt(ratio) + scattered * undone) / np.sqrt(ratio + 1)


def _field(links: Links) -> np.ndarray:
    """g: for each user, plane waves with Gaussian weights that leave and arrive in all directions alike.

    So g is Gaussian with unit power, and its correlation is sinc(2d/λ) when either end moves by d.
    """
    draws = links.rng.normal(size=(len(links.users), _WAVES, 8))  # a larger K adds users to the same room
    leaving, arriving = (
        each / (np.linalg.norm(each, axis=-1, keepdims=True) * links.system.wavelength)
        for each in (draws[..., :3], draws[..., 3:6])
    )
    at_users = np.exp(2j * np.pi * (arriving * links.users[:, None]).sum(axis=-1))
    weights = ((draws[..., 6] + 1j * draws[..., 7]) * at_users / np.sqrt(2 * _WAVES))[:, None]
    parts = np.concatenate([weights.real, weights.imag], axis=1)
    field = np.empty(links.distance.shape, complex)
    step = max(1, _AT_ONCE // (len(draws) * _WAVES))
    for start in range(0, len(links.antennas), step):
        cycles = leaving @ links.antennas[start : start + step].T
        # The phase is reduced in double precision; its sine is many times as fast in single.
        angles = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
        cos, sin = parts @ np.cos(angles), parts @ np.sin(angles)
        field[:, start : start + step] = cos[:, 0] - sin[:, 1] + 1j * (cos[:, 1] + sin[:, 0])
    return field
