"""Gradient refinement: moves a design off the grid, to a local optimum of the objective or the mean rate.

There are M waveguides with N antennas each, K users in G groups, and E eavesdroppers. A robust design raises
the mean rate over S samples of the errors; otherwise S = 1. Each minimum over users is smoothed to the soft
minimum (Σₖ SINRₖ^(−p))^(−1/p). A channel other than line of sight multiplies each link by a factor.

1. Linearise any such factors within a trust region around each antenna.
2. Run L-BFGS on all positions and the beamformer together, in stages with a rising exponent p
   (``kernels/search/off_grid.py``).
3. Keep the result if the model scores it higher. With factors, repeat in a smaller trust region.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.objectives.goal import limit_snr
from pinchcast.kernels.search import off_grid
from pinchcast.kernels.smooth_cost import new_smooth_cost
from pinchcast.kernels.support import lbfgs
from pinchcast.model.chain import completed, outcome_of, values_of
from pinchcast.model.channel import Pinched, antenna_sites, channel_of, factors, lateral_squared, noise_units
from pinchcast.model.designs import Designs, Variables
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.annealing.schedule import spacing_off_grid
from pinchcast.solvers.fast.translation import Translation
from pinchcast.solvers.plan import Search, plan_for
from pinchcast.solvers.shared.beamforming import with_best_beamformers


class Stage(NamedTuple):
    """One run of L-BFGS."""

    p: int  # the soft-min exponent
    steps: int  # at most


# These values were found by trial. More stages and steps end nearer to the optimum, and take longer.
_TO_THE_MINIMUM = (
    Stage(p=8, steps=200),
    Stage(p=32, steps=200),
    Stage(p=128, steps=200),
    Stage(p=512, steps=150),
    Stage(p=2048, steps=100),
)
# SNR continuation: the stages at each power, the first SNR, and its growth. A slower growth follows the nulls
# more closely, and needs more stages.
_AT_EACH_POWER, _FIRST_SNR, _SNR_GROWTH = (Stage(p=4, steps=2000),), 300.0, 4.0
_TOLERANCE = 1e-4  # of L-BFGS at p = 1; it is divided by p
_MEMORY = 20  # the steps that L-BFGS remembers
# The trust region's radius in each round, in wavelengths. A larger one moves further, but is less accurate.
_RADII = (0.1, 0.03, 0.01)
_DIFFERENCES_PER_RADIUS = 8  # the radius over the step of the central difference that linearises a factor
_FACTOR_ERROR = 0.1  # the relative error beyond which a linearised factor is not trusted


class Refiner:
    """One layout, with the users (S, K, 2) and antenna shifts (S, M, N) whose mean rate is to be raised.

    S may be 1 in either. With one sample, it raises the least SINR, or the objective of a ``translation``.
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
        samples = max(len(users), 1 if shifts is None else len(shifts))
        columns, J = np.broadcast_to(users, (samples, *users.shape[1:])).reshape(samples * K, -1), samples * K
        moved = np.zeros((samples, M, N)) if shifts is None else shifts
        smooth = translation.smooth if translation else new_smooth_cost(layout.labels[0], samples, system.G)
        unknowns = M * (N + 2 * smooth.signal.shape[1]) + len(smooth.log_odds)
        self._state = off_grid.Refinement(
            wavenumber=1 / system.wavelength,
            n_eff=system.n_eff,
            attenuation=system.attenuation,
            spacing=spacing_off_grid(system),
            # In this unit, the cost is as sensitive to the positions as to w.
            unit=system.wavelength * math.sqrt(M * N) / (2 * math.pi * system.n_eff),
            fixed_beamformer=system.restricts_beamformer or system.link == "uplink",
            feeds=system.feeds,
            strengths=system.strengths_along_x,
            start=np.zeros((M, N)),
            lowest=np.zeros((M, N)),
            highest=np.zeros((M, N)),
            user_x=columns[:, 0].copy(),
            lateral=lateral_squared(system, columns).T.copy(),
            gain=np.tile(np.sqrt(system.eta * system.power / (N * layout.receivers.noise[0])), samples),
            shifts=np.moveaxis(moved, 0, -1).repeat(K, axis=-1),
            factor=np.zeros((M if layout.factor else 0, N, J), complex),
            factor_derivative=np.zeros((M if layout.factor else 0, N, J), complex),
            positions=np.zeros((M, N)),
            leader=np.zeros(N, np.int64),
            scratch=np.zeros((4, J)),
            derivatives=np.zeros((M, N, 2, J)),
            channel=np.zeros((M, 2, J)),
            smooth=smooth,
            descent=lbfgs.new_descent(unknowns, depth=_MEMORY),
        )

    def merit(self, design: Variables) -> float:
        """The model's mean rate over the samples, or its merit (``model/objective.py``)."""
        system, layout = self._system, self._layout
        if self._translation:
            return float(layout.objective.to_merits(values_of(system, layout, design[None]))[0])
        shifts = None if self._shifts is None else self._shifts[None]
        (channel,) = Pinched(design.positions[None]).channel(system, layout, self._users[None], shifts)
        return float(outcome_of(system, layout, channel, design).rates.min(axis=-1).mean())

    def improve(self, design: Variables, stages: Sequence[Stage]) -> Variables:
        """A design near this one that is no worse on the samples.

        A kernel cannot call the channel function, so it gets linearised factors. An antenna for which they
        turn out to be wrong, as at the edge of a shadow, stays where it was.
        """
        best = self.merit(design)
        for radius in _RADII if self._layout.factor else (math.inf,):
            found = self.step(design, stages, radius)
            if (reached := self.merit(found)) > best or best == -math.inf:
                best, design = reached, found
        return design

    def step(self, design: Variables, stages: Sequence[Stage], radius: float) -> Variables:
        """One round of ``improve``, whose result may be worse. ``radius`` is in wavelengths."""
        positions = design.positions
        if not self._layout.factor:
            return self._descend(design, np.full(positions.shape, math.inf), stages)
        radii = np.full(positions.shape, radius * self._system.wavelength)
        nearby = radii.flat[0] / _DIFFERENCES_PER_RADIUS
        left, here, right = (self._factors(positions + shift) for shift in (-nearby, 0, nearby))
        self._state.factor[:], self._state.factor_derivative[:] = here, (right - left) / (2 * nearby)
        found = self._descend(design, radii, stages)
        expected = here + self._state.factor_derivative * (found.positions - positions)[..., None]
        error = np.abs(self._factors(found.positions) - expected).mean(axis=-1)
        wrong = error > _FACTOR_ERROR * np.abs(here).mean(axis=-1)
        return self._descend(design, np.where(wrong, 0, radii), stages) if wrong.any() else found

    def channel(self, positions: np.ndarray) -> np.ndarray:
        """The channel (K + E, M) of the receivers that count, without errors."""
        return channel_of(self._system, self._layout.receivers, Pinched(positions[None]))[0]

    def _factors(self, positions: np.ndarray) -> np.ndarray:
        """The channel's factors at these positions, for each user in each sample; shape (M, N, S·K)."""
        system = self._system
        x = positions[None] if self._shifts is None else positions + self._shifts
        by_user = factors(self._layout.receivers, self._users[None], antenna_sites(system, x[None]))
        return by_user.reshape(-1, system.M, system.N).transpose(1, 2, 0)

    def _descend(self, design: Variables, radii: np.ndarray, stages: Sequence[Stage]) -> Variables:
        state, translation, root = self._state, self._translation, math.sqrt(self._system.power)
        positions, w = design.positions, design.beamformer
        low, high = (limit[:, None] for limit in self._system.limits(state.spacing))
        state.start[:] = positions
        state.lowest[:] = np.maximum(positions - radii, low)
        state.highest[:] = np.minimum(positions + radii, high)
        unknowns, log_odds = state.descent.x[lbfgs.CURRENT], state.smooth.log_odds
        moves, weights, rest = np.split(unknowns, [positions.size, len(unknowns) - len(log_odds)])
        unit = translation.load(translation.for_kernels(design)).T if translation else w / root
        moves[:], weights[:], rest[:] = 0, unit.ravel().view(float), log_odds
        for p, steps in stages:
            off_grid.descend(state, p, steps, _TOLERANCE / p)
        positions, log_odds[:] = state.positions.copy(), rest
        if not np.isfinite(unknowns).all():
            return design
        if not translation:
            at_full_power = root * weights / np.linalg.norm(weights)
            return Variables(positions, at_full_power.view(complex).reshape(w.shape))
        beams = (weights / np.linalg.norm(weights)).view(complex).reshape(unit.shape).T
        off_grid.descend(state, p=1, steps=0, tolerance=0.0)  # this sets the final order and power
        translation.check()
        return translation.for_model(translation.current(beams), positions)


def refined(system: System, layouts: Layouts, designs: Designs) -> Designs:
    """Designs from a fine grid, moved to a local optimum of the objective; their traces end there."""
    is_plain = plan_for(system, layouts.objective).search is Search.ONE_STREAM and system.link == "downlink"

    found = []
    for r in range(len(layouts)):
        layout, start = layouts.part(r, r + 1), designs[r : r + 1]
        if is_plain:
            design = Refiner(system, layout, layout.users, None).improve(start[0], _TO_THE_MINIMUM)[None]
        else:
            design = _refined_for_any_objective(system, layout, start[0])[None]
        found.append(start.with_variables(design).ending_at(values_of(system, layout, design)))
    return Designs.joined(found or [designs])


def _refined_for_any_objective(system: System, layout: Layouts, start: Variables) -> Variables:
    """Deep nulls stall L-BFGS, so a second attempt raises the power step by step (SNR continuation)."""
    translation, w = Translation(system, layout), start.beamformer
    refiner, gradual = Refiner(system, layout, layout.receivers.users, None, translation), start
    channel = refiner.channel(start.positions) * noise_units(system, layout.receivers)[0]
    snr = np.vecdot(channel, channel).real.mean()
    highest = snr * (np.vdot(w, w).real / system.power if system.link == "downlink" else 0)
    for limit in np.exp(np.arange(math.log(_FIRST_SNR), math.log1p(highest), math.log(_SNR_GROWTH))):
        limit_snr(translation.goal, snr, limit)
        gradual = refiner.step(gradual, _AT_EACH_POWER, _RADII[0])
        scale = np.linalg.norm(w) / np.linalg.norm(gradual.beamformer)
        gradual = gradual.replace(beamformer=gradual.beamformer * scale)
    limit_snr(translation.goal, snr, math.inf)
    starts = [start] if gradual is start else [start, gradual]
    best = max((refiner.improve(each, _TO_THE_MINIMUM) for each in starts), key=refiner.merit)
    best = max(best, with_best_beamformers(system, layout, best.positions[None])[0], key=refiner.merit)
    return completed(system, layout, refiner.channel(best.positions), best)
