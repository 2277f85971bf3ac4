"""Gradient refinement: moves a design off the grid, to a local optimum of the least SINR or the mean rate.

1. On a channel other than line of sight, linearise its factors within a trust region around each antenna.
2. Run L-BFGS on all positions and the beamformer together, in stages with a rising exponent p.
3. Keep the result if the model scores it higher. With factors, repeat in a smaller trust region.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pinchcast.kernels import smooth_cost
from pinchcast.kernels.positions import off_grid
from pinchcast.kernels.support import lbfgs
from pinchcast.model.channel import Pinched, antenna_points, channel_of, factors, lateral_squared, noise_units
from pinchcast.model.designs import Designs
from pinchcast.model.rate import rate, sinr
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.annealing.schedule import spacing_off_grid


class Stage(NamedTuple):
    """One run of L-BFGS."""

    p: int  # the soft minimum's exponent
    steps: int  # at most


_TO_THE_MINIMUM = (
    Stage(p=8, steps=200),
    Stage(p=32, steps=200),
    Stage(p=128, steps=200),
    Stage(p=512, steps=150),
    Stage(p=2048, steps=100),
)
_AT_EACH_NOISE, _FIRST_SNR_DB, _NOISE_STEP_DB = (Stage(p=4, steps=2000),), 25.0, 6.0
_TOLERANCE = 1e-4  # of L-BFGS at p = 1; it is divided by p
_MEMORY = 20  # the steps that L-BFGS remembers
_REACHES = (0.1, 0.03, 0.01)  # the trust region in wavelengths, in each round on a channel with factors
_DIFFERENCES_PER_REACH = 8  # a factor's slope is a central difference over this part of the reach
_FACTOR_ERROR = 0.1  # the relative error beyond which a linearised factor is not trusted


class Refiner:
    """One layout, with the users (S, K, 2) and antenna shifts (S, M, N) whose mean rate is to be raised.

    S may be 1 in either. With one draw, it is the least SINR that is raised.
    """

    def __init__(self, system: System, layout: Layouts, users: np.ndarray, shifts: np.ndarray | None) -> None:
        M, N, K = system.M, system.N, users.shape[1]
        self._system, self._layout, self._users, self._shifts = system, layout, users, shifts
        draws = max(len(users), 1 if shifts is None else len(shifts))
        columns, J = np.broadcast_to(users, (draws, K, 2)).reshape(-1, 2), draws * K
        moved = np.zeros((draws, M, N)) if shifts is None else shifts
        self._state = off_grid.Refinement(
            wavenumber=1 / system.wavelength,
            n_eff=system.n_eff,
            attenuation=system.attenuation,
            spacing=spacing_off_grid(system),
            unit=system.wavelength * math.sqrt(M * N) / (2 * math.pi * system.n_eff),  # as stiff as w
            fixed_beamformer=system.allowed_beamformers is not None,
            feeds=system.feeds,
            strengths=system.strengths,
            start=np.zeros((M, N)),
            lowest=np.zeros((M, N)),
            highest=np.zeros((M, N)),
            user_x=columns[:, 0].copy(),
            lateral=lateral_squared(system, columns).T.copy(),
            gain=np.tile(np.sqrt(system.eta * system.power / (N * layout.noise[0])), draws),
            shifts=np.moveaxis(moved, 0, -1).repeat(K, axis=-1),
            factor=np.zeros((M if layout.factor else 0, N, J), complex),
            factor_slope=np.zeros((M if layout.factor else 0, N, J), complex),
            positions=np.zeros((M, N)),
            leader=np.zeros(N, np.int64),
            scratch=np.zeros((4, J)),
            slopes=np.zeros((M, N, 2, J)),
            channel=np.zeros((M, 2, J)),
            smooth=smooth_cost.new_smooth_cost(layout.labels[0], draws, system.G),
            descent=lbfgs.new_descent(M * (N + 2 * system.G), depth=_MEMORY),
        )

    def mean_rate(self, positions: np.ndarray, w: np.ndarray) -> float:
        """Over the draws, as the model scores it."""
        layout, shifts = self._layout, None if self._shifts is None else self._shifts[None]
        (channel,) = Pinched(positions[None]).channel(self._system, layout, self._users[None], shifts)
        groups = None if layout.groups is None else layout.groups[0]
        return float(rate(sinr(channel, w, layout.noise[0], groups).min(axis=-1)).mean())

    def improve(
        self, positions: np.ndarray, w: np.ndarray, stages: Sequence[Stage]
    ) -> tuple[np.ndarray, np.ndarray]:
        """A design near this one that is no worse on the draws.

        A kernel cannot ask the channel function. So it gets the factors as straight lines, which hold within
        a short reach; an antenna for which they did not hold, as at the edge of a shadow, stays where it was.
        """
        best = self.mean_rate(positions, w)
        for reach in _REACHES if self._layout.factor else (math.inf,):
            reaches = np.full(positions.shape, reach * self._system.wavelength)
            if self._layout.factor:
                nearby = reaches.flat[0] / _DIFFERENCES_PER_REACH
                left, here, right = (self._factors(positions + shift) for shift in (-nearby, 0, nearby))
                self._state.factor[:], self._state.factor_slope[:] = here, (right - left) / (2 * nearby)
            found = self._descend(positions, w, reaches, stages)
            if self._layout.factor:
                expected = here + self._state.factor_slope * (found[0] - positions)[..., None]
                error = np.abs(self._factors(found[0]) - expected).mean(axis=-1)
                wrong = error > _FACTOR_ERROR * np.abs(here).mean(axis=-1)
                if wrong.any():
                    found = self._descend(positions, w, np.where(wrong, 0, reaches), stages)
            if (reached := self.mean_rate(*found)) > best:
                best, (positions, w) = reached, found
        return positions, w

    def _factors(self, positions: np.ndarray) -> np.ndarray:
        """The channel's factors at these positions, for each user in each draw; shape (M, N, J)."""
        system = self._system
        x = positions[None] if self._shifts is None else positions + self._shifts
        points = antenna_points(system, x).reshape(1, len(x), -1, 3)
        return (
            factors(self._layout, self._users[None], points)
            .reshape(-1, system.M, system.N)
            .transpose(1, 2, 0)
        )

    def _descend(
        self, positions: np.ndarray, w: np.ndarray, reaches: np.ndarray, stages: Sequence[Stage]
    ) -> tuple[np.ndarray, np.ndarray]:
        state, root = self._state, math.sqrt(self._system.power)
        low, high = (limit[:, None] for limit in self._system.limits(state.spacing))
        state.start[:] = positions
        state.lowest[:] = np.maximum(positions - reaches, low)
        state.highest[:] = np.minimum(positions + reaches, high)
        moves, weights = np.split(state.descent.x[lbfgs.CURRENT], [positions.size])
        moves[:], weights[:] = 0, (w / root).ravel().view(float)
        for p, steps in stages:
            off_grid.descend(state, p, steps, _TOLERANCE / p)
        return state.positions.copy(), (root * weights / np.linalg.norm(weights)).view(complex).reshape(
            w.shape
        )


def _with_deeper_nulls(
    system: System, layout: Layouts, positions: np.ndarray, w: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Continuation: refine under a higher noise, and lower that step by step. Deep nulls stall L-BFGS."""
    channel = channel_of(system, layout, Pinched(positions[None])) * noise_units(system, layout)
    snr_db = 10 * math.log10(1 + np.vecdot(channel, channel).real.mean())
    for extra_db in np.arange(snr_db - _FIRST_SNR_DB, 0, -_NOISE_STEP_DB):
        noisier = dataclasses.replace(layout, noise_dbm=layout.noise_dbm + extra_db)
        positions, w = Refiner(system, noisier, layout.users, None).improve(positions, w, _AT_EACH_NOISE)
    return positions, w


def refined(system: System, layouts: Layouts, designs: Designs) -> Designs:
    """Designs from a fine grid, moved to a local optimum of the least SINR; their traces end there."""
    positions, w, trace = designs.positions.copy(), designs.beamformer.copy(), designs.trace.copy()
    for r in range(len(layouts)):
        layout = layouts.part(r, r + 1)
        refiner, start = Refiner(system, layout, layout.users, None), (positions[r], w[r])
        starts = [start] if system.G == 1 else [start, _with_deeper_nulls(system, layout, *start)]
        found = [refiner.improve(*each, _TO_THE_MINIMUM) for each in starts]
        positions[r], w[r] = max(found, key=lambda design: refiner.mean_rate(*design))
        trace[r, -1] = max(trace[r, -1], refiner.mean_rate(positions[r], w[r]))
    return dataclasses.replace(designs, positions=positions, beamformer=w, trace=trace)
