"""Where the waveguides lie, and the grid of positions that their antennas may take."""

import math
from dataclasses import dataclass

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model import propagation
from pinchcast.model.system.keys import Keys

SPEED_OF_LIGHT = 299_792_458.0  # m/s
POSITION_TOLERANCE = 1e-9  # m; rounding that the feasibility check forgives
CLEARANCE = 0.01  # m; every receiver is at least this far below every antenna


@dataclass(frozen=True)
class Grid:
    """The positions ``i * step`` for ``i < size``. Two antennas must be ``gap`` indices apart or more."""

    size: int
    step: float
    gap: int
    spans: tuple[range, ...] = ()  # the indices that each waveguide may use; by default, all

    @property
    def points(self) -> np.ndarray:
        """All positions in metres, shape (size,)."""
        return np.arange(self.size) * self.step

    def rows(self, waveguides: int) -> tuple[np.ndarray, np.ndarray]:
        """Each waveguide's first index and its number of points."""
        spans = self.spans or (range(self.size),) * waveguides
        return np.array([span.start for span in spans]), np.array([len(span) for span in spans])

    def slack(self, antennas: int) -> int:
        """How many indices a row of tightly packed antennas can shift; negative if it does not fit."""
        return min(map(len, self.spans), default=self.size) - 1 - (antennas - 1) * self.gap


class Geometry(Keys):
    """The part of a ``System`` that is measured in metres."""

    @property
    def wavelength(self) -> float:
        """Free-space wavelength λ in metres."""
        return SPEED_OF_LIGHT / (self.fc_ghz * 1e9)

    @property
    def spacing(self) -> float:
        """The least distance between two antennas, λ/2, in metres."""
        return self.wavelength / 2

    @property
    def in_a_row(self) -> bool:
        """Whether the waveguides are segments that meet end to end."""
        return self.waveguides == "segmented" and self.M > 1

    @property
    def length(self) -> float:
        """The length of one waveguide in metres."""
        return self.Dx / self.M if self.in_a_row else self.Dx

    @property
    def starts(self) -> np.ndarray:
        """x of each waveguide's left end in metres; shape (M,)."""
        return np.arange(self.M) * (self.length if self.in_a_row else 0.0)

    @property
    def ends(self) -> np.ndarray:
        """x of each waveguide's right end; shape (M,)."""
        return np.append(self.starts[1:], self.Dx) if self.in_a_row else np.full(self.M, self.Dx)

    @property
    def feeds(self) -> np.ndarray:
        """x of each waveguide's feed in metres; shape (M,)."""
        return self.starts if self.feed_x is None else np.full(self.M, self.feed_x)

    @property
    def is_fed_from_right(self) -> np.ndarray:
        """Whether each waveguide's feed is at its right end; shape (M,)."""
        return self.feeds >= self.ends - POSITION_TOLERANCE

    def directions(self, x: np.ndarray | float) -> np.ndarray:
        """+1 or −1: the way in which the wave runs on each waveguide, nearest to x (..., 1 or M)."""
        nearest = np.clip(x, self.starts, self.ends)
        return np.where(self.is_fed_from_right, -1, propagation.direction(nearest, self.feeds))

    def limits(self, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest x for each waveguide's antennas, in metres; each of shape (M,).

        A segment's range stops ``spacing`` before the next segment, to keep the spacing across the joint.
        """
        return self.starts, self.ends - spacing * (self.in_a_row & (np.arange(self.M) < self.M - 1))

    @property
    def waveguide_y(self) -> np.ndarray:
        """y of each waveguide in metres, shape (M,)."""
        if self.given_y is not None:
            return np.array(self.given_y)
        if self.M == 1 or self.in_a_row:
            return np.zeros(self.M)
        return np.linspace(-self.Dy / 2, self.Dy / 2, self.M)

    @property
    def waveguide_h(self) -> np.ndarray:
        """The height of each waveguide in metres, shape (M,)."""
        return np.full(self.M, self.h if self.given_h is None else self.given_h)

    @property
    def highest_receiver(self) -> float:
        """The greatest height that a receiver may have, in metres."""
        return min(self.h, self.waveguide_h.min()) - CLEARANCE + POSITION_TOLERANCE

    @property
    def grid(self) -> Grid:
        """The paper's L points over [0, Dx]. Raises a UsageError if N antennas do not fit on them."""
        grid = self.grid_of(self.L, self.Dx / (self.L - 1), self.spacing)
        if (slack := grid.slack(self.N)) < 0:
            shared = f", which M={self.M} segments share" if self.in_a_row else ""
            fewer = self.N + slack // grid.gap
            raise UsageError(
                f"N={self.N} antennas do not fit on L={self.L} grid points over Dx={self.Dx:g} m{shared}: "
                f"use {f'N={fewer} or fewer, or ' if fewer > 0 else ''}a larger L."
            )
        return grid

    def grid_of(self, size: int, step: float, spacing: float) -> Grid:
        """A grid from x = 0 that keeps antennas ``spacing`` apart. Segments share it within ``limits``."""
        tolerance = POSITION_TOLERANCE / 2
        gap = max(1, math.ceil((spacing - tolerance) / step))
        if not self.in_a_row:
            return Grid(size, step, gap)
        spans = (
            range(math.ceil((low - tolerance) / step), min(size, math.floor((high + tolerance) / step) + 1))
            for low, high in zip(*self.limits(spacing), strict=True)
        )
        return Grid(size, step, gap, tuple(spans))
