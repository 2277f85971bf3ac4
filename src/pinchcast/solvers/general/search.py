"""The general search for one layout: simulated annealing of the positions, with gradient steps on W.

1. Refine the continuous variables of the warm starts, such as W and the users' powers (``gradient.py``).
2. Anneal the most promising one from a low temperature. Without a warm start, anneal a random design from a
   high temperature. A run lowers the temperature, raises the soft-min exponent p, and raises the SNR to its
   true value. Each of its steps is one sweep over all antennas (``sweeps.py``).
3. Take the most promising design so far, and sweep greedily until that stalls.
4. Refine it on ever sharper minima, and sweep once more.

Every design on the way is a candidate, and the best true value wins. "Most promising" means the highest smooth
score (``score.py``), which also tells infeasible designs apart.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pinchcast.model.channel import noise_units
from pinchcast.model.designs import Designs, Stop, Variables
from pinchcast.model.draws import Stream
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.model.variables import VARIABLES
from pinchcast.solvers.general.beams import common_stream_start, restore_zero_beams
from pinchcast.solvers.general.gradient import refined
from pinchcast.solvers.general.score import Candidate, SmoothScore, best, ranked
from pinchcast.solvers.general.settings import SETTINGS, Sweep
from pinchcast.solvers.general.sweeps import Sweeper
from pinchcast.solvers.plan import plan_for
from pinchcast.solvers.shared.starts import start_designs


@dataclass(frozen=True)
class GeneralSearch:
    """The general search with its options."""

    grid: Grid | None  # if it is None, the antennas stay where the first warm start has them
    effort: float = 0.0  # scales the number of annealing sweeps; at 0, as for ``ao``, every sweep is greedy
    spacing: float | None = None  # if it is given, the antennas end off the grid, at least so far apart
    most_sweeps: int = 3  # in step 3
    tolerance: float = 1e-4  # those end once a sweep raises the smooth score by no more than this

    def solve(
        self, system: System, layout: Layouts, warm_starts: Sequence[tuple[Designs, np.ndarray]] = ()
    ) -> Designs:
        """A design that is no worse than any warm start. Each of those comes with its channel (1, K + E + T, M).

        The trace has the best value so far: after step 1, after each sweep, and at the end.
        """
        sweeper = Sweeper(system, layout, self.grid, np.random.default_rng(layout.seeds(Stream.SOLVER)))
        warm = [
            Candidate.of(system, layout, Variables.of(each)[0], channel[0]) for each, channel in warm_starts
        ]
        finalists = [_refined(each) for each in ranked(warm)[: SETTINGS.refined_warm_starts]] + warm
        steps, cold_moves = [], float(SETTINGS.cold_start_moves)
        if warm:
            start = ranked(finalists)[0]
            sweeps = round(self._sweeps(sweeper, SETTINGS.warm_start_moves))
            steps = [best(finalists), *self._run(sweeper, start, *SETTINGS.warm_start_run, sweeps)]
            finalists.append(_refined(steps[-1]))
            if plan_for(system, layout.objective).unsupported:  # or else it stands in for the kernels' search
                score = SmoothScore(start)
                pays = score.of(finalists[-1]) > score.of(start) + SETTINGS.worthwhile_gain
                is_infeasible = best(finalists).merit == -math.inf
                cold_moves *= SETTINGS.cold_fraction_beside_warm if pays or is_infeasible else 0
        for run in self._cold_runs(sweeper, warm, cold_moves) if cold_moves else ():
            steps += run
            finalists.append(_refined(run[-1]))
        greedy, stop = self._greedy_sweeps(sweeper, ranked(finalists)[0])
        final = refined(greedy[-1], greedy[-1].design.pinched, SETTINGS.final_stages, VARIABLES, self.spacing)
        last_sweep = sweeper.sweep(final, Sweep(SETTINGS.final_stages.exponents[-1]))
        winner = best([final, last_sweep, *finalists, *steps, *greedy])
        merits = [*(each.merit for each in (*steps, *greedy)), winner.merit]
        trace = layout.objective.from_merits(np.maximum.accumulate(merits))
        fallbacks = sum(int(each.fallbacks[0]) for each, _ in warm_starts)
        return Designs.traced(winner.completed[None], trace, stop, fallbacks)

    def _cold_runs(self, sweeper: Sweeper, warm: list[Candidate], moves: float) -> Iterator[list[Candidate]]:
        """The annealing runs from a random start. For each, the design after each of its sweeps."""
        system, layout, allowed = sweeper.system, sweeper.layout, sweeper.system.allowed_beamformers
        start = (
            Candidate.of(system, layout, start_designs(system, layout, self.grid)[0])
            if self.grid
            else warm[0]
        )
        first, last = SETTINGS.cold_start_run
        if system.beam_count > system.G:  # this lowers the SNR of the groups' beams already
            start = common_stream_start(start)
        else:
            snr = (np.abs(start.channel * noise_units(system, layout.receivers)[0]) ** 2).sum(axis=-1).mean()
            first = first._replace(gain=math.sqrt(SETTINGS.first_snr / max(snr, SETTINGS.first_snr)))
        sweeps = self._sweeps(sweeper, moves)
        runs = math.ceil(sweeps / SETTINGS.longest_run)
        for run in range(runs if allowed is None else max(runs, len(allowed))):
            if allowed is not None:  # each beamformer that ``combining`` allows gets a run
                start = start.changed(
                    start.design.replace(beamformer=allowed[run % len(allowed)] * math.sqrt(system.power))
                )
            yield self._run(sweeper, start, first, last, round(sweeps / runs))

    def _run(
        self, sweeper: Sweeper, start: Candidate, first: Sweep, last: Sweep, sweeps: int
    ) -> list[Candidate]:
        found = [start]
        for p, temperature, gain in np.geomspace(first, last, sweeps):
            found.append(sweeper.sweep(found[-1], Sweep(p, temperature if self.effort else 0.0, gain)))
        return found[1:]

    def _sweeps(self, sweeper: Sweeper, budget: float) -> float:
        """The number of sweeps that take about as long as a ``budget`` of moves times the effort."""
        system = sweeper.system
        if not self.effort:
            return SETTINGS.sweeps_without_effort
        moves = self.effort * budget * np.clip(system.K / SETTINGS.usual_users, 1, SETTINGS.most_extra_moves)
        if system.link == "uplink":
            moves *= SETTINGS.uplink_fraction
        per_waveguide = SETTINGS.moves_per_beam_update + (system.N if sweeper.moves_antennas else 0)
        if system.chooses_shares:
            per_waveguide += 1 + SETTINGS.moves_per_switched_antenna * system.N
        return max(SETTINGS.fewest_sweeps, moves / (system.M * per_waveguide))

    def _greedy_sweeps(self, sweeper: Sweeper, start: Candidate) -> tuple[list[Candidate], Stop]:
        """Step 3: the design after each sweep, and why they ended."""
        score, found = SmoothScore(start), [start]
        scores = [score.of(start)]
        for _ in range(self.most_sweeps):
            found.append(sweeper.sweep(found[-1], Sweep(SETTINGS.ranking_p)))
            scores.append(score.of(found[-1]))
            if scores[-1] <= scores[-2] + self.tolerance:
                return found[1:], Stop.BUDGET if self.effort else Stop.CONVERGED
        return found[1:], Stop.BUDGET if self.effort else Stop.MAX_ITERATIONS


def _refined(start: Candidate) -> Candidate:
    """A design at the same positions, with its other continuous variables near a local optimum."""
    return refined(
        restore_zero_beams(start, start.system.divided),
        start.design.pinched,
        SETTINGS.warm_start_stages,
        VARIABLES,
    )
