"""Geometric blockage: obstacles are upright cylinders, and each attenuates the rays that cross it."""

from typing import Annotated

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.links import Links
from pinchcast.model.system import System
from pinchcast.model.traits import ROOM_ONLY, Options, with_traits
from pinchcast.settings import Range

SHELF, PERSON = (0.8, 2.2, 30.0), (0.3, 1.75, 20.0)  # radius and height in metres, loss in dB
Count = Annotated[int, Range(0, 1000)]
_USUAL = {"shelves": 2, "people": 6}


def _check(system: System, options: Options) -> None:
    for row in options["cylinders"] or ():
        if len(row) != 5 or min(row[2:4]) <= 0 or row[4] < 0:
            raise UsageError(
                f"channel.cylinders holds {list(row)}: give [x, y, radius, height, loss_db] for each, "
                "with a radius and a height above 0 and a loss of 0 or more."
            )
    if options["cylinders"] is not None and any(options[key] != _USUAL[key] for key in _USUAL):
        raise UsageError(
            "channel.cylinders replaces channel.shelves and channel.people: leave those two keys out."
        )


def _cylinders(system: System, rng: np.random.Generator, options: Options) -> list[list[float]]:
    """The given cylinders, or else one layout's random shelves and people."""
    if options["cylinders"] is not None:
        return options["cylinders"]
    kinds = [SHELF] * options["shelves"] + [PERSON] * options["people"]
    places = (rng.random((len(kinds), 2)) - [0, 0.5]) * [system.Dx, system.Dy]
    return [[*place, *kind] for place, kind in zip(places, kinds, strict=True)]


@with_traits(**ROOM_ONLY, passive=True, check=_check, obstacles=_cylinders)
def factor(
    links: Links,
    cylinders: list[list[float]] | None = None,
    shelves: Count = _USUAL["shelves"],
    people: Count = _USUAL["people"],
) -> np.ndarray:
    """Each cylinder [x, y, radius, height, loss_db] that the ray passes through adds its loss.

    Without ``cylinders``, each layout has its own shelves and people, uniform over the floor. They are drawn
    regardless of the users, so a user may stand inside one, and then has its loss on every link.

    Lengths are in metres. The result is the amplitude factor (K, P), for K users and P antenna places.
    """
    options = {"cylinders": cylinders, "shelves": shelves, "people": people}
    dx, dy, dz = (links.antennas[:, axis] - links.users[:, axis, None] for axis in range(3))
    square, loss = dx * dx + dy * dy, np.zeros(links.distance.shape)
    for x, y, radius, height, decibels in _cylinders(links.system, links.rng, options):
        # The ray is user + t·d. Of the part that is lower than the cylinder, take the point nearest its axis.
        ux, uy = x - links.users[:, :1], y - links.users[:, 1:2]
        below = np.minimum(1, (height - links.users[:, 2:]) / np.maximum(dz, 1e-12))
        t = np.clip((ux * dx + uy * dy) / np.maximum(square, 1e-24), 0, np.maximum(below, 0))
        loss += decibels * ((below > 0) & ((t * dx - ux) ** 2 + (t * dy - uy) ** 2 < radius**2))
    return np.exp(loss * (-np.log(10) / 20))
