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
from pinchcast.model.chain import completed, outcome_of, values_of
from pinchcast.model.channel import Pinched, antenna_points, channel_of, factors, lateral_squared, noise_units
from pinchcast.model.designs import Designs, Variables
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.annealing.schedule import spacing_off_grid
from pinchcast.solvers.fast.translation import Translation
from pinchcast.solvers.plan import Search, plan_for
from pinchcast.solvers.shared.beamforming import with_best_beamformers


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

    S may be 1 in either. With one draw, it raises the least SINR, or the objective of a ``translation``.
    """

    def __init__(
        self,
        system: System,
        layout: Layouts,
        users: np.ndarray,
        shifts: np.ndarray | None,
        translation: Translation | None = None,
    ) -> None:
        self._translation = translation
        M, N, K = system.M, system.N, users.shape[1]
        self._system, self._layout, self._users, self._shifts = system, layout, users, shifts
        draws = max(len(users), 1 if shifts is None else len(shifts))
        columns, J = np.broadcast_to(users, (draws, K, 2)).reshape(-1, 2), draws * K
        moved = np.zeros((draws, M, N)) if shifts is None else shifts
        smooth = (
            translation.smooth
            if translation
            else smooth_cost.new_smooth_cost(layout.labels[0], draws, system.G)
        )
        self._state = off_grid.Refinement(
            wavenumber=1 / system.wavelength,
            n_eff=system.n_eff,
            attenuation=system.attenuation,
            spacing=spacing_off_grid(system),
            unit=system.wavelength * math.sqrt(M * N) / (2 * math.pi * system.n_eff),  # as stiff as w
            fixed_beamformer=system.held_beamformers is not None or system.link == "uplink",
            feeds=system.feeds,
            strengths=system.strengths,
            start=np.zeros((M, N)),
            lowest=np.zeros((M, N)),
            highest=np.zeros((M, N)),
            user_x=columns[:, 0].copy(),
            lateral=lateral_squared(system, columns).T.copy(),
            gain=np.tile(np.sqrt(system.eta * system.power / (N * layout.receivers.noise[0])), draws),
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

    def merit(self, design: Variables) -> float:
        """The mean rate over the draws, or the objective with higher as better, as the model scores it."""
        system, layout = self._system, self._layout
        if self._translation:
            return float(layout.objective.to_merits(values_of(system, layout, design[None]))[0])
        shifts = None if self._shifts is None else self._shifts[None]
        (channel,) = Pinched(design.positions[None]).channel(system, layout, self._users[None], shifts)
        return float(outcome_of(system, layout, channel, design).rates.min(axis=-1).mean())

    def improve(self, design: Variables, stages: Sequence[Stage]) -> Variables:
        """A design near this one that is no worse on the draws.

        A kernel cannot ask the channel function. So it gets the factors as straight lines, which hold within
        a short reach; an antenna for which they did not hold, as at the edge of a shadow, stays where it was.
        """
        best = self.merit(design)
        for reach in _REACHES if self._layout.factor else (math.inf,):
            found = self.step(design, stages, reach)
            if (reached := self.merit(found)) > best or best == -math.inf:
                best, design = reached, found
        return design

    def step(self, design: Variables, stages: Sequence[Stage], reach: float) -> Variables:
        """One round of ``improve``, whose result may be worse. ``reach`` is in wavelengths."""
        positions = design.positions
        if not self._layout.factor:
            return self._descend(design, np.full(positions.shape, math.inf), stages)
        reaches = np.full(positions.shape, reach * self._system.wavelength)
        nearby = reaches.flat[0] / _DIFFERENCES_PER_REACH
        left, here, right = (self._factors(positions + shift) for shift in (-nearby, 0, nearby))
        self._state.factor[:], self._state.factor_slope[:] = here, (right - left) / (2 * nearby)
        found = self._descend(design, reaches, stages)
        expected = here + self._state.factor_slope * (found.positions - positions)[..., None]
        error = np.abs(self._factors(found.positions) - expected).mean(axis=-1)
        wrong = error > _FACTOR_ERROR * np.abs(here).mean(axis=-1)
        return self._descend(design, np.where(wrong, 0, reaches), stages) if wrong.any() else found

    def channel(self, positions: np.ndarray) -> np.ndarray:
        """The channel (K + E, M) of the receivers that count, without errors."""
        return channel_of(self._system, self._layout.receivers, Pinched(positions[None]))[0]

    def _factors(self, positions: np.ndarray) -> np.ndarray:
        """The channel's factors at these positions, for each user in each draw; shape (M, N, J)."""
        system = self._system
        x = positions[None] if self._shifts is None else positions + self._shifts
        points = antenna_points(system, x).reshape(1, len(x), -1, 3)
        return (
            factors(self._layout.receivers, self._users[None], points)
            .reshape(-1, system.M, system.N)
            .transpose(1, 2, 0)
        )

    def _descend(self, design: Variables, reaches: np.ndarray, stages: Sequence[Stage]) -> Variables:
        state, translation, root = self._state, self._translation, math.sqrt(self._system.power)
        positions, w = design.positions, design.beamformer
        low, high = (limit[:, None] for limit in self._system.limits(state.spacing))
        state.start[:] = positions
        state.lowest[:] = np.maximum(positions - reaches, low)
        state.highest[:] = np.minimum(positions + reaches, high)
        unknowns, shares = state.descent.x[lbfgs.CURRENT], state.smooth.shares
        moves, weights, rest = np.split(unknowns, [positions.size, len(unknowns) - len(shares)])
        unit = translation.hold(translation.for_kernels(design)).T if translation else w / root
        moves[:], weights[:], rest[:] = 0, unit.ravel().view(float), shares
        for p, steps in stages:
            off_grid.descend(state, p, steps, _TOLERANCE / p)
        positions, shares[:] = state.positions.copy(), rest
        if not np.isfinite(unknowns).all():
            return design
        if not translation:
            return Variables(
                positions, (root * weights / np.linalg.norm(weights)).view(complex).reshape(w.shape)
            )
        beams = (weights / np.linalg.norm(weights)).view(complex).reshape(unit.shape).T
        off_grid.descend(state, 1, 0, 0.0)  # no step, but it sets the order and the power for the final point
        translation.check()
        return translation.for_model(translation.held(beams), positions)


def refined(system: System, layouts: Layouts, designs: Designs) -> Designs:
    """Designs from a fine grid, moved to a local optimum of the objective; their traces end there."""
    is_plain = plan_for(system, layouts.objective).search is Search.ONE_MESSAGE and system.link == "downlink"

    def refine(layout: Layouts, start: Designs) -> Designs:
        if is_plain:
            found = Refiner(system, layout, layout.users, None).improve(start[0], _TO_THE_MINIMUM)[None]
        else:
            found = _refined_for_any_objective(system, layout, start[0])[None]
        return start.with_variables(found).ending_at(values_of(system, layout, found))

    return Designs.joined(
        [refine(layouts.part(r, r + 1), designs[r : r + 1]) for r in range(len(layouts))] or [designs]
    )


def _refined_for_any_objective(system: System, layout: Layouts, start: Variables) -> Variables:
    """Deep nulls stall L-BFGS, so a second attempt begins at a lower power and raises it step by step."""
    translation, w = Translation(system, layout), start.beamformer
    refiner, gradual = Refiner(system, layout, layout.receivers.users, None, translation), start
    channel = refiner.channel(start.positions) * noise_units(system, layout.receivers)[0]
    snr = np.vecdot(channel, channel).real.mean()
    highest = snr * (np.vdot(w, w).real / system.power if system.link == "downlink" else 0)
    for limit in np.exp(np.arange(math.log(_FIRST_SNR), math.log1p(highest), math.log(_SNR_GROWTH))):
        limit_snr(translation.goal, snr, limit)
        gradual = refiner.step(gradual, _AT_EACH_POWER, _REACHES[0])
        scale = np.linalg.norm(w) / np.linalg.norm(gradual.beamformer)
        gradual = dataclasses.replace(gradual, beamformer=gradual.beamformer * scale)
    limit_snr(translation.goal, snr, math.inf)
    starts = [start] if gradual is start else [start, gradual]
    best = max((refiner.improve(each, _TO_THE_MINIMUM) for each in starts), key=refiner.merit)
    best = max(best, with_best_beamformers(system, layout, best.positions[None])[0], key=refiner.merit)
    return completed(system, layout, refiner.channel(best.positions), best)
