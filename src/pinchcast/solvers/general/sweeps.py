"""One sweep of element-wise simulated annealing, with the model itself as the scorer.

There are M waveguides with N antennas each, and K + E + T receivers: users, eavesdroppers and targets. The
channel has a row for each receiver and a column for each waveguide. An antenna's *term* is what it adds to
its waveguide's column, and its *share* is its fraction of that waveguide's power. For each waveguide in turn:

1. Take a few gradient steps on the beamformer W.
2. Move each antenna: leave it where it is, or put it on one of many random free grid points.
3. For switched or adjustable antennas, choose the waveguide's power fractions anew (``patterns.py``).

A move changes only this waveguide's column of the channel. It scores all its choices in one batch, adds
Gumbel noise, and takes the best. That samples a choice with a probability ∝ exp(score/temperature). On draws
of the channel, it first screens the choices on a few draws, and scores only the best on all of them.
"""

import math

import numpy as np

from pinchcast.model.channel import strengths_at, terms_at
from pinchcast.model.designs import Variables
from pinchcast.model.system import POSITION_TOLERANCE, Grid
from pinchcast.solvers.general import patterns
from pinchcast.solvers.general.beams import restore_zero_beams
from pinchcast.solvers.general.gradient import refined
from pinchcast.solvers.general.score import INFEASIBLE, Candidate, SmoothScore
from pinchcast.solvers.general.settings import ON_DRAWS, SETTINGS, Stages, Sweep


class Sweeper:
    """The sweeps for the problem of a ``start``. Without a grid, the antennas stay where they are."""

    def __init__(self, start: Candidate, grid: Grid | None, rng: np.random.Generator) -> None:
        system, layout, draws = start.system, start.layout, start.draws
        self.system, self.layout, self.rng, self.draws = system, layout, rng, draws
        self.moves_antennas = self.has_few_points = False
        if grid:
            first, self.sizes = grid.rows(system.M)
            most = self.sizes.max()
            self.moves_antennas = most > system.N
            is_short = system.N < most <= SETTINGS.all_subsets_up_to
            self.has_few_points = is_short and grid.gap == 1 and not draws
            index = first[:, None] + np.minimum(np.arange(most), self.sizes[:, None] - 1)
            if draws and most > (pool := self._affordable(ON_DRAWS.terms_in_table / system.M)):
                index = first[:, None] + rng.integers(self.sizes[:, None], size=(system.M, pool))
                self.sizes = np.full(system.M, pool)
            self.points = np.minimum(index * grid.step, system.ends[:, None])  # (M, P) in metres
            self.table = terms_at(system, layout, self.points)  # (M, P, K + E + T)
            self._drawn_table = draws.table(self.points) if draws else None
            self.spacing = grid.gap * grid.step - POSITION_TOLERANCE / 2

    def terms(self, m: int, n: int, points: np.ndarray) -> np.ndarray:
        """What antenna n of waveguide m would add to each row of the channel on some points; (P, rows)."""
        if self._drawn_table is None:
            return self.table[m, points]
        drawn = self._drawn_table(m, n, points)
        return np.hstack([self.table[m, points], drawn.reshape(len(drawn) * drawn.shape[1], -1).T])

    def choices(self, sweep: Sweep) -> int:
        """How many grid points a move tries."""
        antennas = self.system.M * self.system.N
        if self.draws:
            return self._affordable(ON_DRAWS.terms_in_sweep / antennas)
        greedy = 0 if sweep.temperature else SETTINGS.choices_in_greedy_sweep / antennas
        fraction = SETTINGS.uplink_fraction if self.system.link == "uplink" else 1
        return round(fraction * max(SETTINGS.choices, greedy))

    def _affordable(self, terms: float) -> int:
        """How many points have so many terms in all the draws."""
        assert self.draws
        rows = len(self.draws) * self.layout.receivers.users.shape[1]
        return max(ON_DRAWS.fewest_choices, round(terms / rows))

    def sweep(self, start: Candidate, sweep: Sweep) -> Candidate:
        """The design after one sweep, with its antennas sorted."""
        system, stages = self.system, Stages((sweep.p,), SETTINGS.beam_update_iterations)
        terms = start.terms()
        found = start.changed(start.design, sweep.scale * start.channel)
        for m in range(system.M):
            if sweep.temperature:
                found = restore_zero_beams(found)
            moves = _Moves(self, refined(found, stages), m, terms[m], sweep)
            for n in range(system.N if self.moves_antennas else 0):
                moves.move_antenna(n)
            if system.chooses_shares:
                moves.match_phases()
            if system.radiation == "switched":
                moves.switch_antennas()
            found = start.changed(moves.design, moves.channel)
        return start.changed(found.design.sorted(), found.channel / sweep.scale)


class _Moves:
    """The moves on waveguide m. Each updates ``design`` and ``channel``, which includes the sweep's scale."""

    def __init__(self, sweeper: Sweeper, start: Candidate, m: int, terms: np.ndarray, sweep: Sweep) -> None:
        """``terms`` (N, K + E + T) is what each of its antennas adds to each receiver's channel."""
        self.design = start.design.replace(positions=start.design.positions.copy())
        self.channel, self._receivers = start.channel, start.receivers
        self._sweeper, self._m, self._terms, self._sweep = sweeper, m, terms, sweep
        self._system, self._rng, self._choices = sweeper.system, sweeper.rng, sweeper.choices(sweep)
        self._reads_design = start.layout.objective.reads_design
        # Reading the design is slow, and a choice among points needs no gradient.
        self._score = SmoothScore(start, perturbs=not self._reads_design)

    def move_antenna(self, n: int) -> None:
        """Leave antenna n as it is, or put it on a free grid point. If it was off, that switches it on."""
        sweeper, m, terms, row = self._sweeper, self._m, self._terms, self.design.positions[self._m]
        size, others = sweeper.sizes[m], np.arange(len(row)) != n
        tried = self._rng.choice(size, min(size, self._choices), replace=False)
        free = tried[(np.abs(sweeper.points[m, tried] - row[others, None]) >= sweeper.spacing).all(axis=0)]
        x = np.append(row[n], sweeper.points[m, free])  # choice 0 is where it stands
        moved, shares = np.concatenate([terms[None, n], sweeper.terms(m, n, free)]), None
        strengths = np.ones((1, len(row)))  # each antenna's amplitude, relative to an equal share
        if self._system.radiation == "proportional":  # it depends on the order of the antennas
            strengths = strengths_at(self._system, np.where(others, row, x[:, None]), m)
        if self.design.shares is not None:
            present = self.design.shares[m]
            shares = np.repeat([present, patterns.with_one_on(present, n)], [1, len(free)], axis=0)
            strengths = np.sqrt(len(row) * shares)
        rows = np.where(others, row, x[:, None]) if self._reads_design else None
        columns = strengths[:, others] @ terms[others] + strengths[:, n, None] * moved
        chosen = self._choose(columns, shares, rows)
        row[n], terms[n] = x[chosen], moved[chosen]

    def match_phases(self) -> None:
        """Try power fractions that make the antennas add in phase for random mixes of the users."""
        to_users, switched = self._terms[:, : self._system.K], self._system.radiation == "switched"
        self._choose_shares(patterns.matched(to_users, SETTINGS.choices, switched, self._rng), self._terms)

    def switch_antennas(self) -> None:
        """Try every on/off pattern within random blocks of antennas. A greedy sweep takes larger sets."""
        sweeper, m, N, is_greedy = self._sweeper, self._m, self._system.N, not self._sweep.temperature
        takes_all = is_greedy and not sweeper.draws and SETTINGS.all_subsets_up_to >= N
        size = N if takes_all else SETTINGS.switched_together
        for block in np.array_split(self._rng.permutation(N), math.ceil(N / size)):
            self._choose_shares(patterns.switchings(self.design.shares[m], block), self._terms)
        if is_greedy and sweeper.has_few_points:  # try every set of at most N grid points
            sets = patterns.switchings(np.ones(sweeper.sizes[m]), np.arange(sweeper.sizes[m]))
            sets = sets[np.count_nonzero(sets, axis=1) <= N]
            points = np.argsort(-sets, axis=1, kind="stable")[:, :N]  # antennas that are off take any others
            tried = np.take_along_axis(sets, points, axis=1)
            if chosen := self._choose_shares(tried, sweeper.table[m, points], sweeper.points[m, points]):
                self.design.positions[m] = sweeper.points[m, points[chosen - 1]]

    def _choose_shares(self, tried: np.ndarray, terms: np.ndarray, rows: np.ndarray | None = None) -> int:
        """Keep the fractions, which is choice 0, or take a row of ``tried`` (P, N) with its ``terms``.

        ``rows`` (P, N) has the antennas' positions, if they differ.

        If W is free, the waveguide's weights turn with each choice, so that its signal keeps its phase.
        """
        m, scale = self._m, self._sweep.scale
        amplitudes, present = np.sqrt(self._system.N * tried), self.channel[:, m] / scale
        new = amplitudes @ terms if terms.ndim == 2 else np.einsum("pn,pnk->pk", amplitudes, terms)
        columns = np.concatenate([present[None], new])
        may_turn = self._system.allowed_beamformers is None and not self._reads_design
        turns = np.exp(-1j * np.angle(columns @ present.conj()) * may_turn)
        shares = np.concatenate([self.design.shares[None, m], tried])
        rows = None if rows is None else np.concatenate([self.design.positions[None, m], rows])
        chosen = self._choose(turns[:, None] * columns, shares, rows)
        beamformer = self.design.beamformer.copy()
        beamformer[m] *= turns[chosen]
        self.design, self.channel[:, m] = self.design.replace(beamformer=beamformer), scale * columns[chosen]
        return chosen

    def _choose(self, columns: np.ndarray, shares: np.ndarray | None, rows: np.ndarray | None) -> int:
        """Take one of the ``columns`` (P, K + E + T), each with its power fractions and positions (P, N)."""
        kept = np.arange(len(columns))
        if (draws := self._sweeper.draws) and len(kept) > ON_DRAWS.finalists:
            few = self._receivers * (1 + len(draws) // ON_DRAWS.screening_divisor)
            rough = self._score(*self._tried(columns[:, :few], shares, rows), self._sweep.p)
            kept = np.union1d(0, np.argsort(-rough)[: ON_DRAWS.finalists])
            columns = columns[kept]
            shares, rows = (None if each is None else each[kept] for each in (shares, rows))
        channels, designs = self._tried(columns, shares, rows)
        scores, penalties = self._score.with_penalties(channels, designs, self._sweep.p)
        in_reach = scores > INFEASIBLE
        if self._reads_design:  # most positions may be forbidden
            in_reach &= penalties <= np.min(penalties) + SETTINGS.penalty_in_reach
        if self._sweep.temperature and len(finite := np.sort(scores[in_reach])):
            lead = finite[-1] - finite[len(finite) // 2]
            scores = scores + self._sweep.temperature * lead * self._rng.gumbel(size=len(scores))
        chosen = int(scores.argmax())
        self.channel = channels[chosen]
        if shares is not None:
            self.design = self.design.replace(shares=designs.shares[chosen])
        return int(kept[chosen])

    def _tried(
        self, columns: np.ndarray, shares: np.ndarray | None, rows: np.ndarray | None
    ) -> tuple[np.ndarray, Variables]:
        """The channels and the designs of those choices. The columns may end after some of the draws."""
        channels, designs = self.channel[None, : columns.shape[1]].repeat(len(columns), axis=0), self.design
        channels[..., self._m] = self._sweep.scale * columns
        for name, tried in (("shares", shares), ("positions", rows)):
            if tried is not None:
                every = getattr(designs, name)[None].repeat(len(columns), axis=0)
                every[:, self._m] = tried
                designs = designs.replace(**{name: every})
        return channels, designs
