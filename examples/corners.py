"""A plugged-in baseline: a digital antenna in each corner of the ceiling."""

from pinchcast import Antennas, Problem


def design(problem: Problem) -> Antennas:
    """Fixed antennas at points (P, 3); pinchcast optimises w."""
    room = problem.system
    return Antennas([(x, y, room.h) for x in (0, room.Dx) for y in (-room.Dy / 2, room.Dy / 2)])
