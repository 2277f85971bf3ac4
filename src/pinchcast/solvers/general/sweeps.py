"""Sweeps over the antennas, on the model itself.

A move changes one antenna. It scores many choices in one batch, adds Gumbel noise to the scores, and takes
the best. Before each waveguide, the continuous variables take a few steps of L-BFGS.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from pinchcast.model.channel import Pinched, channel_of, strengths_at, true_terms
from pinchcast.model.designs import Variables
from pinchcast.model.system import POSITION_TOLERANCE, Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.general.tuning import VERY_BAD, Scorer, revived, tuned

CHOICES_AT_ONCE = 250  # of one move
_STEPS_BETWEEN_WAVEGUIDES = 2
_QUIETEST_BEAM = 1.0  # its mean SNR at the users, during a cooling


class Heat(NamedTuple):
    """How one sweep sees the problem."""

    sharpness: float  # the soft minimum's exponent
    temperature: float = 0.0  # of the noise, in units of the lead of a move's best score over the median
    dimming: float = 1.0  # the factor on the channel; at a high SNR, a search keeps its first fragile nulls


class Sweeper:
    """The moves for one layout, with a table of what each grid point would add to the channel."""

    def __init__(self, system: System, layout: Layouts, grid: Grid, rng: np.random.Generator) -> None:
        self._system, self._layout, self._rng = system, layout, rng
        first, self._sizes = grid.rows(system.M)
        index = first[:, None] + np.minimum(np.arange(self._sizes.max()), self._sizes[:, None] - 1)
        self._places = np.minimum(index * grid.step, system.ends[:, None])  # (M, P)
        self._table, self._apart = self._terms(self._places), grid.gap * grid.step - POSITION_TOLERANCE / 2

    def channel(self, design: Variables) -> np.ndarray:
        """A design's channel; shape (K + E + T, M)."""
        return channel_of(self._system, self._layout.receivers, Pinched(design.positions[None]))[0]

    def sweep(self, design: Variables, heat: Heat) -> Variables:
        """Move each antenna once."""
        system, layout = self._system, self._layout
        x, terms, channel = design.positions.copy(), self._terms(design.positions), self.channel(design)
        for m in range(system.M):
            seen, steps = heat.dimming * channel, _STEPS_BETWEEN_WAVEGUIDES
            if heat.temperature:
                design = revived(system, layout, seen, design, _QUIETEST_BEAM)
            design = tuned(system, layout, Pinched(x[None]), seen, design, [heat.sharpness], steps)
            scorer = Scorer(system, layout, seen, design)
            for n in range(system.N):
                rows, moved = self._moves(m, n, x[m], terms[m])
                strengths, stays = strengths_at(system, rows), np.arange(system.N) != n
                trials = np.repeat(channel[None], len(rows), axis=0)
                trials[..., m] = strengths[:, stays] @ terms[m, stays] + strengths[:, [n]] * moved
                chosen = self._choice(scorer(heat.dimming * trials, design, heat.sharpness), heat)
                x[m], terms[m, n], channel = rows[chosen], moved[chosen], trials[chosen]
        return dataclasses.replace(design, positions=np.sort(x))

    def _moves(self, m: int, n: int, row: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Copies (P, N) of a waveguide's positions with antenna n on free points, and its terms there.

        The first copy is unchanged.
        """
        tried = self._rng.choice(self._sizes[m], min(self._sizes[m], CHOICES_AT_ONCE), replace=False)
        free = tried[(np.abs(self._places[m, tried] - np.delete(row, n)[:, None]) >= self._apart).all(axis=0)]
        rows = np.tile(row, (1 + len(free), 1))
        rows[1:, n] = self._places[m, free]
        return rows, np.vstack([terms[n], self._table[m, free]])

    def _choice(self, scores: np.ndarray, heat: Heat) -> int:
        if heat.temperature and scores.max() > VERY_BAD:
            lead = scores.max() - np.median(scores[scores > VERY_BAD])
            scores = scores + heat.temperature * lead * self._rng.gumbel(size=len(scores))
        return int(scores.argmax())

    def _terms(self, places: np.ndarray) -> np.ndarray:
        """What an antenna at each of the places (M, P) adds at each receiver; shape (M, P, K + E + T)."""
        receivers = self._layout.receivers
        terms = true_terms(self._system, receivers, receivers.users[None], places[None, None])[0, 0]
        return np.moveaxis(terms, 0, -1).copy()
