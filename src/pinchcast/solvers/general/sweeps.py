"""Sweeps over the antennas, on the model itself.

A move slides one antenna, or changes the shares of one waveguide. It scores many choices in one batch, adds
Gumbel noise to the scores, and takes the best. Before each waveguide, W takes a few steps of L-BFGS.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from pinchcast.model.channel import Pinched, channel_of, strengths_at
from pinchcast.model.designs import Variables
from pinchcast.model.system import POSITION_TOLERANCE, Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.general import patterns
from pinchcast.solvers.general.tuning import VERY_BAD, Scorer, revived, terms_at, tuned

CHOICES_AT_ONCE = 250  # of one move
_BLOCK, _ALL_SUBSETS = 8, 13  # antennas that are switched together; more in a sweep without noise
_STEPS_BETWEEN_WAVEGUIDES = 2
_QUIETEST_BEAM = 1.0  # its mean SNR at the users, during a cooling


class Heat(NamedTuple):
    """How one sweep sees the problem."""

    sharpness: float  # the soft minimum's exponent
    temperature: float = 0.0  # of the noise, in units of the lead of a move's best score over the median
    dimming: float = 1.0  # the factor on the channel; at a high SNR, a search keeps its first fragile nulls


class Sweeper:
    """The moves for one layout. Without a grid, the antennas stay where they are."""

    def __init__(self, system: System, layout: Layouts, grid: Grid | None, rng: np.random.Generator) -> None:
        self._system, self._layout, self._rng = system, layout, rng
        self.slides = grid is not None and max(grid.rows(system.M)[1]) > system.N
        self._has_few_points = self.slides and bool(
            grid and grid.gap == 1 and max(grid.rows(system.M)[1]) <= _ALL_SUBSETS
        )
        if grid:
            first, self._sizes = grid.rows(system.M)
            index = first[:, None] + np.minimum(np.arange(self._sizes.max()), self._sizes[:, None] - 1)
            self._places = np.minimum(index * grid.step, system.ends[:, None])  # (M, P)
            self._table = terms_at(system, layout, self._places)
            self._apart = grid.gap * grid.step - POSITION_TOLERANCE / 2

    def channel(self, design: Variables) -> np.ndarray:
        """A design's channel; shape (K + E + T, M)."""
        return channel_of(self._system, self._layout.receivers, design[None].pinched)[0]

    def sweep(self, design: Variables, heat: Heat) -> Variables:
        """Move each antenna once, and choose each waveguide's shares anew."""
        system, layout = self._system, self._layout
        terms, channel = terms_at(system, layout, design.positions), self.channel(design)
        for m in range(system.M):
            seen, held = heat.dimming * channel, Pinched(design.positions[None])
            if heat.temperature:
                design = revived(system, layout, seen, design, _QUIETEST_BEAM)
            design = tuned(system, layout, held, seen, design, [heat.sharpness], _STEPS_BETWEEN_WAVEGUIDES)
            scorer = Scorer(system, layout, seen, design)
            for n in range(system.N if self.slides else 0):
                design, channel = self._slide(design, channel, terms[m], m, n, scorer, heat)
            for block in self._blocks(heat):
                design, channel = self._share(design, channel, terms[m], m, block, scorer, heat)
            if system.radiation == "switched" and self._has_few_points and not heat.temperature:
                design, channel = self._subset(design, channel, m, scorer, heat)
        return design.sorted()

    def _slide(
        self,
        design: Variables,
        channel: np.ndarray,
        terms: np.ndarray,
        m: int,
        n: int,
        scorer: Scorer,
        heat: Heat,
    ) -> tuple[Variables, np.ndarray]:
        """Leave antenna n of waveguide m as it is, or put it on a free point. Its ``terms`` are updated."""
        row, stays = design.positions[m], np.arange(self._system.N) != n
        tried = self._rng.choice(self._sizes[m], min(self._sizes[m], CHOICES_AT_ONCE), replace=False)
        free = tried[(np.abs(self._places[m, tried] - row[stays, None]) >= self._apart).all(axis=0)]
        rows, moved = np.tile(row, (1 + len(free), 1)), np.vstack([terms[n], self._table[m, free]])
        rows[1:, n], shares = self._places[m, free], None
        if design.shares is None:
            strengths = strengths_at(self._system, rows)
        else:
            shares = np.vstack(
                [design.shares[m], np.tile(patterns.with_one_on(design.shares[m], n), (len(free), 1))]
            )
            strengths = np.sqrt(self._system.N * shares)
        columns = strengths[:, stays] @ terms[stays] + strengths[:, [n]] * moved
        chosen, design, channel = self._choose(design, channel, m, columns, shares, scorer, heat)
        positions = design.positions.copy()
        positions[m], terms[n] = rows[chosen], moved[chosen]
        return design.at(positions), channel

    def _blocks(self, heat: Heat) -> list[np.ndarray | None]:
        """The sets of antennas that are switched together. None stands for a move of all shares."""
        system = self._system
        if system.radiation != "switched":
            return [None] * system.chooses_shares
        size = system.N if system.N <= _ALL_SUBSETS and not heat.temperature else _BLOCK
        return [None, *np.array_split(self._rng.permutation(system.N), math.ceil(system.N / size))]

    def _share(
        self,
        design: Variables,
        channel: np.ndarray,
        terms: np.ndarray,
        m: int,
        block: np.ndarray | None,
        scorer: Scorer,
        heat: Heat,
    ) -> tuple[Variables, np.ndarray]:
        """Choose new shares for the antennas of waveguide m, where they stand."""
        system, to_users = self._system, terms[:, : self._layout.users.shape[1]]
        assert design.shares is not None
        if block is None:
            tried = patterns.matched(to_users, CHOICES_AT_ONCE, system.radiation == "switched", self._rng)
        else:
            tried = patterns.switchings(design.shares[m], block)
        shares = np.vstack([design.shares[m], tried])
        return self._choose_in_phase(
            design, channel, m, np.sqrt(system.N * shares) @ terms, shares, scorer, heat
        )[1:]

    def _subset(
        self, design: Variables, channel: np.ndarray, m: int, scorer: Scorer, heat: Heat
    ) -> tuple[Variables, np.ndarray]:
        """Try every set of at most N of waveguide m's grid points. The rest wait on other points."""
        N, size = self._system.N, self._sizes[m]
        sets = patterns.switchings(np.ones(size), np.arange(size))
        sets = sets[np.count_nonzero(sets, axis=1) <= N]
        points = np.argsort(-sets, axis=1, kind="stable")[:, :N]
        assert design.shares is not None
        shares = np.vstack([design.shares[m], np.take_along_axis(sets, points, axis=1)])
        columns = np.vstack([channel[:, m], np.sqrt(N * sets) @ self._table[m, :size]])
        chosen, design, channel = self._choose_in_phase(design, channel, m, columns, shares, scorer, heat)
        positions = design.positions.copy()
        positions[m] = self._places[m, points[chosen - 1]] if chosen else positions[m]
        return design.at(positions), channel

    def _choose_in_phase(
        self,
        design: Variables,
        channel: np.ndarray,
        m: int,
        columns: np.ndarray,
        shares: np.ndarray,
        scorer: Scorer,
        heat: Heat,
    ) -> tuple[int, Variables, np.ndarray]:
        """As ``_choose``, but the waveguide's weights in W turn, so that its signal keeps its phase."""
        turns = np.exp(
            -1j * np.angle(columns @ columns[0].conj()) * (self._system.allowed_beamformers is None)
        )
        chosen, design, channel = self._choose(
            design, channel, m, turns[:, None] * columns, shares, scorer, heat
        )
        beamformer = design.beamformer.copy()
        beamformer[m] *= turns[chosen]
        channel[:, m] = columns[chosen]
        return chosen, dataclasses.replace(design, beamformer=beamformer), channel

    def _choose(
        self,
        design: Variables,
        channel: np.ndarray,
        m: int,
        columns: np.ndarray,
        shares: np.ndarray | None,
        scorer: Scorer,
        heat: Heat,
    ) -> tuple[int, Variables, np.ndarray]:
        """Take one of the ``columns`` (P, K + E + T) for waveguide m, with its ``shares`` (P, N)."""
        channels, designs = np.repeat(channel[None], len(columns), axis=0), design
        channels[..., m] = columns
        if design.shares is not None:
            all_shares = np.repeat(design.shares[None], len(columns), axis=0)
            all_shares[:, m] = shares
            designs = dataclasses.replace(design, shares=all_shares)
        scores = scorer(heat.dimming * channels, designs, heat.sharpness)
        if heat.temperature and scores.max() > VERY_BAD:
            lead = scores.max() - np.median(scores[scores > VERY_BAD])
            scores = scores + heat.temperature * lead * self._rng.gumbel(size=len(scores))
        chosen = int(scores.argmax())
        if designs.shares is not None:
            design = dataclasses.replace(design, shares=designs.shares[chosen])
        return chosen, design, channels[chosen]
