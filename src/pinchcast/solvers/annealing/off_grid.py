"""Gradient steps on all positions and the beamformer together, between the grid points."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from pinchcast.kernels import smooth_cost
from pinchcast.kernels.positions import off_grid
from pinchcast.kernels.support import lbfgs
from pinchcast.model.channel import Pinched, antenna_points, factors, lateral_squared
from pinchcast.model.designs import Designs
from pinchcast.model.rate import rate, sinr
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.annealing.schedule import spacing_off_grid

Stages = Sequence[tuple[int, int]]  # the p of the soft minimum, and the most steps
_TO_THE_MINIMUM: Stages = ((8, 200), (32, 200), (128, 200), (512, 150), (2048, 100))
_REACHES = (0.1, 0.03, 0.01)  # wavelengths, in the rounds on a channel other than line of sight


class Glider:
    """One layout, with the users (S, K, 2) and antenna shifts (S, M, N) whose mean rate is to be raised.

    S may be 1 in either. With one draw, it is the least SINR that is raised.
    """

    def __init__(self, system: System, layout: Layouts, users: np.ndarray, shifts: np.ndarray | None) -> None:
        M, N, K = system.M, system.N, users.shape[1]
        self._system, self._layout, self._users, self._shifts = system, layout, users, shifts
        draws = max(len(users), 1 if shifts is None else len(shifts))
        columns, J = np.broadcast_to(users, (draws, K, 2)).reshape(-1, 2), draws * K
        moved = np.zeros((draws, M, N)) if shifts is None else shifts
        self._state = off_grid.Glide(
            wavenumber=1 / system.wavelength,
            n_eff=system.n_eff,
            attenuation=system.attenuation,
            spacing=spacing_off_grid(system),
            unit=system.wavelength * math.sqrt(M * N) / (2 * math.pi * system.n_eff),  # as stiff as w
            held=system.allowed_beamformers is not None,
            feeds=system.feeds,
            strengths=system.strengths,
            start=np.zeros((M, N)),
            limits=np.zeros((2, M, N)),
            behind=columns[:, 0].copy(),
            lateral=lateral_squared(system, columns).T.copy(),
            gain=np.tile(np.sqrt(system.eta * system.power / (N * layout.noise[0])), draws),
            shifts=np.moveaxis(moved, 0, -1).repeat(K, axis=-1),
            factor=np.zeros((2 if layout.factor else 0, M, N, J), complex),
            positions=np.zeros((M, N)),
            leader=np.zeros(N, np.int64),
            columns=np.zeros((4, J)),
            slopes=np.zeros((M, N, 2, J)),
            channel=np.zeros((M, 2, J)),
            smooth=smooth_cost.new_smooth_cost(layout.labels[0], draws, system.G),
            descent=lbfgs.new_descent(M * (N + 2 * system.G), depth=20),
        )

    def mean_rate(self, positions: np.ndarray, w: np.ndarray) -> float:
        """Over the draws, as the model scores it."""
        layout, shifts = self._layout, None if self._shifts is None else self._shifts[None]
        (channel,) = Pinched(positions[None]).channel(self._system, layout, self._users[None], shifts)
        groups = None if layout.groups is None else layout.groups[0]
        return float(rate(sinr(channel, w, layout.noise[0], groups).min(axis=-1)).mean())

    def improve(self, positions: np.ndarray, w: np.ndarray, stages: Stages) -> tuple[np.ndarray, np.ndarray]:
        """A design near this one that is no worse on the draws.

        A kernel cannot ask the channel function. So it gets the factors as straight lines, which hold within
        a short reach; an antenna for which they did not hold, as at the edge of a shadow, stays where it was.
        """
        best = self.mean_rate(positions, w)
        for reach in _REACHES if self._layout.factor else (math.inf,):
            reaches = np.full(positions.shape, reach * self._system.wavelength)
            if self._layout.factor:
                nearby = reaches.flat[0] / 8
                left, here, right = (self._factors(positions + shift) for shift in (-nearby, 0, nearby))
                self._state.factor[:] = here, (right - left) / (2 * nearby)
            found = self._descend(positions, w, reaches, stages)
            if self._layout.factor:
                expected = here + self._state.factor[1] * (found[0] - positions)[..., None]
                wrong = np.abs(self._factors(found[0]) - expected).mean(axis=-1) > 0.1 * np.abs(here).mean(
                    axis=-1
                )
                if wrong.any():
                    found = self._descend(positions, w, np.where(wrong, 0, reaches), stages)
            if (reached := self.mean_rate(*found)) > best:
                best, (positions, w) = reached, found
        return positions, w

    def _factors(self, positions: np.ndarray) -> np.ndarray:
        """(M, N, J)."""
        system = self._system
        x = positions[None] if self._shifts is None else positions + self._shifts
        points = antenna_points(system, x).reshape(1, len(x), -1, 3)
        return (
            factors(self._layout, self._users[None], points)
            .reshape(-1, system.M, system.N)
            .transpose(1, 2, 0)
        )

    def _descend(
        self, positions: np.ndarray, w: np.ndarray, reaches: np.ndarray, stages: Stages
    ) -> tuple[np.ndarray, np.ndarray]:
        state, root = self._state, math.sqrt(self._system.power)
        low, high = (limit[:, None] for limit in self._system.limits(state.spacing))
        state.start[:] = positions
        state.limits[:] = np.maximum(positions - reaches, low), np.minimum(positions + reaches, high)
        moves, weights = np.split(state.descent.x[0], [positions.size])
        moves[:], weights[:] = 0, (w / root).ravel().view(float)
        for p, steps in stages:
            off_grid.descend(state, p, steps, 1e-4 / p)
        return state.positions.copy(), (root * weights / np.linalg.norm(weights)).view(complex).reshape(
            w.shape
        )


def refined(system: System, layouts: Layouts, designs: Designs) -> Designs:
    """Designs from a fine grid, moved to a local optimum of the least SINR; their traces end there."""
    positions, w, trace = designs.positions.copy(), designs.beamformer.copy(), designs.trace.copy()
    for r in range(len(layouts)):
        glider = Glider(system, layouts.part(r, r + 1), layouts.users[r : r + 1], None)
        positions[r], w[r] = glider.improve(positions[r], w[r], _TO_THE_MINIMUM)
        trace[r, -1] = max(trace[r, -1], glider.mean_rate(positions[r], w[r]))
    return dataclasses.replace(designs, positions=positions, beamformer=w, trace=trace)
