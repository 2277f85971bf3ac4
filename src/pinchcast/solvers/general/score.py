"""Scores for one layout: the true merit of a candidate, and the smooth score that a search maximises.

A channel here belongs to one layout. It has the shape (K + E + T, n): a row for each user, eavesdropper and
target, and a column for each waveguide or fixed antenna. On S draws of the true channel, the rows of each
draw follow those of the known channel. So the moves and the gradient method treat both cases alike.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pinchcast.model.chain import completed, for_each_design, merits_of, outcome_of
from pinchcast.model.channel import Fixed, Transmitter, channel_of, terms_at
from pinchcast.model.designs import Variables
from pinchcast.model.outcome import Outcome
from pinchcast.model.smoothing import SmoothObjective
from pinchcast.model.system import System
from pinchcast.model.uncertainty import Draws
from pinchcast.model.users import Layouts
from pinchcast.solvers.general.settings import SETTINGS
from pinchcast.solvers.shared.fallbacks import require_finite

TINY = 1e-150  # keeps a norm from being 0 in a division
INFEASIBLE = -1e30  # the smooth score where the objective is infinitely bad; a gradient needs finite numbers


@dataclass(frozen=True, eq=False)
class Candidate:
    """One design with its channel, so that neither the channel nor the merit is computed twice."""

    system: System
    layout: Layouts
    design: Variables
    channel: np.ndarray
    given: Transmitter | None = None  # its antennas, if the design does not place them
    draws: Draws | None = None

    def __post_init__(self) -> None:
        require_finite(self.design)

    @staticmethod
    def on_draws(draws: Draws, design: Variables, array: Fixed | None = None) -> "Candidate":
        """A design with its known channel and its draws, for PASS or a fixed ``array``."""
        system, layout, transmitter = draws.system, draws.layout, array or design[None].pinched
        channel = np.vstack([channel_of(system, layout.receivers, transmitter), *draws.channels(transmitter)])
        return Candidate(system, layout, design, channel.reshape(-1, channel.shape[-1]), array, draws)

    @property
    def receivers(self) -> int:
        """K + E + T, the number of rows of the known channel."""
        return self.layout.receivers.users.shape[1]

    @property
    def drawn(self) -> np.ndarray:
        """The draws of the channel; shape (S, K + E + T, n)."""
        return self.channel.reshape(-1, self.receivers, self.channel.shape[-1])[1:]

    def terms(self) -> np.ndarray:
        """What each antenna adds to each row of the channel with an equal share; shape (M, N, rows)."""
        terms = terms_at(self.system, self.layout, self.design.positions)
        if self.draws is None:
            return terms
        drawn = self.draws.terms(self.design.positions).reshape(-1, *terms.shape[:2])
        return np.concatenate([terms, drawn.transpose(1, 2, 0)], axis=-1)

    def channels(self, designs: Variables) -> np.ndarray:
        """The channels of a batch of designs with other positions."""
        known = designs.pinched.channels(self.system, self.layout.receivers)
        if self.draws is None:
            return known
        drawn = [self.draws.channel(designs.pinched.part(i, i + 1)) for i in range(len(known))]
        return np.hstack([known, np.reshape(drawn, (len(known), -1, known.shape[-1]))])

    @property
    def transmitter(self) -> Transmitter:
        """The hardware, which says what W may be."""
        return self.given or self.design.pinched

    def changed(self, design: Variables, channel: np.ndarray | None = None) -> "Candidate":
        """Another design for the same problem. Without a ``channel``, its antennas must be the same."""
        return replace(self, design=design, channel=self.channel if channel is None else channel)

    def with_beamformer(self, beamformer: np.ndarray) -> "Candidate":
        """The same design with another W."""
        return self.changed(self.design.replace(beamformer=beamformer))

    def completed(self) -> "Candidate":
        """The same with its defaults, and with what its access scheme decides, such as a decoding order."""
        return self.changed(completed(self.system, self.layout, self.channel[: self.receivers], self.design))

    @functools.cached_property
    def merit(self) -> float:
        """The true objective, signed so that higher is better; −∞ if the design is infeasible."""
        return float(merits_of(self.system, self.layout, self.channel[None], self.design)[0])


class SmoothScore:
    """The objective with soft minima and with penalties for its constraints (``model/smoothing.py``)."""

    def __init__(self, around: Candidate, perturbs: bool = True) -> None:
        """A plug-in objective has units of its own. They are measured at this candidate."""
        system, layout, channel = around.system, around.layout, around.channel[: around.receivers]
        self._rows, self._draws = around.receivers, around.draws
        self._system, self._layout, self.smooth = system, layout, SmoothObjective(layout.objective)
        if layout.objective.form is None:
            outcome = outcome_of(system, layout, channel, around.completed().design)
            self.smooth = SmoothObjective.around(layout.objective, outcome)
            self.smooth = replace(self.smooth, perturbs=perturbs and around.draws is None)

    def __call__(self, channel: np.ndarray, designs: Variables, p: float) -> np.ndarray:
        """The scores of a batch of channels or of designs, at the soft-min exponent p. Higher is better."""
        return self.with_penalties(channel, designs, p)[0]

    def with_penalties(self, channel: np.ndarray, designs: Variables, p: float) -> tuple[np.ndarray, Any]:
        """The same scores, and the penalty that each of them includes."""
        outcome = self.outcome(channel, designs, p)
        if self._draws is None:
            merits, penalties = self.smooth.merits_and_penalties(outcome, p)
        else:
            merits, penalties = self.smooth.over_draws(outcome, p, self._layout.errors.outage_limit)
        return np.fmax(merits - penalties, INFEASIBLE), penalties

    def outcome(self, channel: np.ndarray, designs: Variables, p: float) -> Outcome:
        """What the objective sees of them."""
        channel = for_each_design(channel, designs)
        designs = completed(self._system, self._layout, channel[..., : self._rows, :], designs)
        if self._draws is not None:
            drawn = channel[..., self._rows :, :]
            channel = drawn.reshape(*channel.shape[:-2], -1, self._rows, channel.shape[-1])
            designs = designs.for_draws(self._system)
        return outcome_of(self._system, self._layout, channel, designs, p)


def ranking(around: Candidate) -> Callable[[Candidate], float]:
    """The smooth score of a candidate, computed once. Unlike the merit, it also ranks infeasible designs."""
    score = SmoothScore(around)
    return functools.cache(lambda each: float(score(each.channel[None], each.design, SETTINGS.ranking_p)[0]))


def most_promising(candidates: Sequence[Candidate]) -> list[Candidate]:
    """The few with the highest smooth score, best first."""
    ranked = sorted(candidates, key=ranking(candidates[0]), reverse=True) if candidates else []
    return ranked[: SETTINGS.refined_warm_starts]


def best(candidates: Sequence[Candidate]) -> Candidate:
    """The one with the highest true merit. In a tie, or if none is feasible, it is the first."""
    return max(candidates, key=lambda each: each.merit)
