"""Gradient refinement: moves a design off the grid, to a local optimum of the objective or the mean rate.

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
from pinchcast.kernels.objectives.goal import limit_snr
from pinchcast.kernels.search import off_grid
from pinchcast.kernels.support import lbfgs
from pinchcast.model.access import values_of
from pinchcast.model.channel import Pinched, antenna_points, channel_of, factors, lateral_squared, noise_units
from pinchcast.model.designs import Designs
from pinchcast.model.objective import needs_weights
from pinchcast.model.rate import rate, sinr
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.annealing.schedule import spacing_off_grid
from pinchcast.solvers.fast.aim import Aim
from pinchcast.solvers.shared.beamforming import tuned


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
_AT_EACH_POWER, _FIRST_SNR, _SNR_GROWTH = (Stage(p=4, steps=2000),), 300.0, 4.0
_TOLERANCE = 1e-4  # of L-BFGS at p = 1; it is divided by p
_MEMORY = 20  # the steps that L-BFGS remembers
_REACHES = (0.1, 0.03, 0.01)  # the trust region in wavelengths, in each round on a channel with factors
_DIFFERENCES_PER_REACH = 8  # a factor's slope is a central difference over this part of the reach
_FACTOR_ERROR = 0.1  # the relative error beyond which a linearised factor is not trusted


class Refiner:
    """One layout, with the users (S, K, 2) and antenna shifts (S, M, N) whose mean rate is to be raised.

    S may be 1 in either. With one draw, it is the least SINR that is raised, or what ``aim`` says.
    """

    def __init__(
        self,
        system: System,
        layout: Layouts,
        users: np.ndarray,
        shifts: np.ndarray | None,
        aim: Aim | None = None,
    ) -> None:
        self._aim = aim
        M, N, K = system.M, system.N, users.shape[1]
        self._system, self._layout, self._users, self._shifts = system, layout, users, shifts
        draws = max(len(users), 1 if shifts is None else len(shifts))
        columns, J = np.broadcast_to(users, (draws, K, 2)).reshape(-1, 2), draws * K
        moved = np.zeros((draws, M, N)) if shifts is None else shifts
        smooth = aim.smooth if aim else smooth_cost.new_smooth_cost(layout.labels[0], draws, system.G)
        self._state = off_grid.Refinement(
            wavenumber=1 / system.wavelength,
            n_eff=system.n_eff,
            attenuation=system.attenuation,
            spacing=spacing_off_grid(system),
            unit=system.wavelength * math.sqrt(M * N) / (2 * math.pi * system.n_eff),  # as stiff as w
            fixed_beamformer=system.allowed_beamformers is not None or system.link == "uplink",
            feeds=system.feeds,
            strengths=system.strengths,
            start=np.zeros((M, N)),
            lowest=np.zeros((M, N)),
            highest=np.zeros((M, N)),
            user_x=columns[:, 0].copy(),
            lateral=lateral_squared(system, columns).T.copy(),
            gain=np.tile(np.sqrt(system.eta * system.power / (N * layout.searched.noise[0])), draws),
            shifts=np.moveaxis(moved, 0, -1).repeat(K, axis=-1),
            factor=np.zeros((M if layout.factor else 0, N, J), complex),
            factor_slope=np.zeros((M if layout.factor else 0, N, J), complex),
            positions=np.zeros((M, N)),
            leader=np.zeros(N, np.int64),
            scratch=np.zeros((4, J)),
            slopes=np.zeros((M, N, 2, J)),
            channel=np.zeros((M, 2, J)),
            smooth=smooth,
            descent=lbfgs.new_descent(
                M * (N + 2 * smooth.signal.shape[1]) + len(smooth.shares), depth=_MEMORY
            ),
        )

    def merit(self, positions: np.ndarray, w: np.ndarray) -> float:
        """The mean rate over the draws, or the objective with higher as better, as the model scores it."""
        if self._aim:
            values = values_of(self._system, self._layout, positions[None], w[None])
            return float(self._layout.objective.ranking(values)[0])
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
        best = self.merit(positions, w)
        for reach in _REACHES if self._layout.factor else (math.inf,):
            found = self.step(positions, w, stages, reach)
            if (reached := self.merit(*found)) > best or best == -math.inf:
                best, (positions, w) = reached, found
        return positions, w

    def step(
        self, positions: np.ndarray, w: np.ndarray, stages: Sequence[Stage], reach: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """One round of ``improve``, whose result may be worse. ``reach`` is in wavelengths."""
        if not self._layout.factor:
            return self._descend(positions, w, np.full(positions.shape, math.inf), stages)
        reaches = np.full(positions.shape, reach * self._system.wavelength)
        nearby = reaches.flat[0] / _DIFFERENCES_PER_REACH
        left, here, right = (self._factors(positions + shift) for shift in (-nearby, 0, nearby))
        self._state.factor[:], self._state.factor_slope[:] = here, (right - left) / (2 * nearby)
        found = self._descend(positions, w, reaches, stages)
        expected = here + self._state.factor_slope * (found[0] - positions)[..., None]
        error = np.abs(self._factors(found[0]) - expected).mean(axis=-1)
        wrong = error > _FACTOR_ERROR * np.abs(here).mean(axis=-1)
        return self._descend(positions, w, np.where(wrong, 0, reaches), stages) if wrong.any() else found

    def channel(self, positions: np.ndarray) -> np.ndarray:
        """The channel (K + E, M) of the receivers that count, without errors."""
        return channel_of(self._system, self._layout.searched, Pinched(positions[None]))[0]

    def _factors(self, positions: np.ndarray) -> np.ndarray:
        """The channel's factors at these positions, for each user in each draw; shape (M, N, J)."""
        system = self._system
        x = positions[None] if self._shifts is None else positions + self._shifts
        points = antenna_points(system, x).reshape(1, len(x), -1, 3)
        return (
            factors(self._layout.searched, self._users[None], points)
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
        unknowns, shares = state.descent.x[lbfgs.CURRENT], state.smooth.shares
        moves, weights, rest = np.split(unknowns, [positions.size, len(unknowns) - len(shares)])
        unit = self._aim.take(w, self.channel(positions)).T if self._aim else w / root
        moves[:], weights[:], rest[:] = 0, unit.ravel().view(float), shares
        for p, steps in stages:
            off_grid.descend(state, p, steps, _TOLERANCE / p)
        positions, shares[:] = state.positions.copy(), rest
        if not self._aim:
            return positions, (root * weights / np.linalg.norm(weights)).view(complex).reshape(w.shape)
        self._aim.check()
        beams = (weights / np.linalg.norm(weights)).view(complex).reshape(unit.shape).T
        return positions, self._aim.beamformer(beams, self.channel(positions))


def refined(system: System, layouts: Layouts, designs: Designs) -> Designs:
    """Designs from a fine grid, moved to a local optimum of the objective; their traces end there."""
    positions, w, trace = designs.positions.copy(), designs.beamformer.copy(), designs.trace.copy()
    for r in range(len(layouts)):
        layout, last = layouts.part(r, r + 1), designs.iterations[r] - 1
        if needs_weights(system, layouts.objective) or system.link == "uplink":
            positions[r], w[r] = _refined_for_aim(system, layout, positions[r], w[r])
            trace[r, last] = values_of(system, layout, positions[r : r + 1], w[r : r + 1])[0]
        else:
            refiner = Refiner(system, layout, layout.users, None)
            positions[r], w[r] = refiner.improve(positions[r], w[r], _TO_THE_MINIMUM)
            trace[r, last] = max(trace[r, last], refiner.merit(positions[r], w[r]))
    return dataclasses.replace(designs, positions=positions, beamformer=w, trace=trace)


def _refined_for_aim(
    system: System, layout: Layouts, positions: np.ndarray, w: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Deep nulls stall L-BFGS, so a second attempt begins at a lower power and raises it step by step."""
    aim = Aim(system, layout)
    refiner, gradual = Refiner(system, layout, layout.searched.users, None, aim), (positions, w)
    channel = refiner.channel(positions) * noise_units(system, layout.searched)[0]
    snr = np.vecdot(channel, channel).real.mean()
    highest = snr * (np.vdot(w, w).real / system.power if system.link == "downlink" else 0)
    for limit in np.exp(np.arange(math.log(_FIRST_SNR), math.log1p(highest), math.log(_SNR_GROWTH))):
        limit_snr(aim.goal, snr, limit)
        gradual = refiner.step(*_at_power(gradual, w), _AT_EACH_POWER, _REACHES[0])
    limit_snr(aim.goal, snr, math.inf)
    starts = [(positions, w)] if gradual[1] is w else [(positions, w), _at_power(gradual, w)]
    best = max(
        (refiner.improve(*start, _TO_THE_MINIMUM) for start in starts),
        key=lambda found: refiner.merit(*found),
    )
    anew = best[0], tuned(system, layout, best[0][None]).beamformer[0]
    return max(best, anew, key=lambda found: refiner.merit(*found))


def _at_power(design: tuple[np.ndarray, np.ndarray], w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return design[0], design[1] * (np.linalg.norm(w) / np.linalg.norm(design[1]))
