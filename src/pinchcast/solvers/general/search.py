"""The general search for one layout: simulated annealing of the positions, with gradient steps on W.

There are M waveguides with N antennas each, and K users in G groups. W is the beamformer. A move samples a
new grid point for one antenna, and a sweep moves each antenna once (``sweeps.py``). An annealing run is a
series of sweeps that lowers the temperature and raises the exponent p below.

The search follows the smooth score. That is the objective with a soft minimum (Σₖ SINRₖ^(−p))^(−1/p) for each
minimum over the users, and with penalties for the constraints. A higher score is more promising.

1. Refine W and the other continuous variables of the warm starts, by gradient ascent (``gradient.py``).
2. Sweep the most promising one at zero temperature, which is called a greedy sweep.
3. If that has raised the score, anneal the result from a low temperature.
4. If steps 2 and 3 have raised it much, the warm starts were poor. Then also anneal a random design (a cold
   start), in one or more runs from a high temperature. They begin at a low SNR, and raise it to the true one.
   Then repeat step 3 on the most promising design.
5. After any annealing, sweep the most promising design greedily, until that stalls.
6. Refine the most promising design while p grows very large, and sweep once more.
7. If an exact method gives W for given antennas (``exact/``), apply it to the best design.

Steps 3 and 4 are never skipped while no design is feasible, if the user has turned off the compiled searches,
or for rate splitting with more groups than waveguides, which no simpler problem resembles. Without a warm
start, the search begins at step 4. Every design on the way is a candidate for the result, and ``best`` takes
the highest merit, which is the true objective, signed so that higher is better.
A numerical failure ends steps 1 to 6 early, and counts as a fallback.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pinchcast.model.channel import channel_of, noise_units
from pinchcast.model.designs import Designs, Stop
from pinchcast.model.draws import Stream
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.exact import solve_exactly
from pinchcast.solvers.general.beams import common_stream_start, reinitialised
from pinchcast.solvers.general.gradient import ALL_VARIABLES, refined
from pinchcast.solvers.general.score import Candidate, best, most_promising, ranking
from pinchcast.solvers.general.settings import SETTINGS, Sweep
from pinchcast.solvers.general.sweeps import Sweeper
from pinchcast.solvers.plan import Exact, plan_for
from pinchcast.solvers.shared.fallbacks import Fallbacks
from pinchcast.solvers.shared.starts import start_designs

Run = list[Candidate]  # the design after each sweep


class _Progress:
    """The designs that one search has found so far."""

    def __init__(self, starts: Sequence[Candidate]) -> None:
        self.finalists = list(starts)  # those from which the search may go on
        self.history = [best(starts)]  # the design after each step of the trace
        self.score = ranking(most_promising(starts)[0])

    @property
    def leader(self) -> Candidate:
        """The most promising design."""
        return max(self.finalists, key=self.score)

    @property
    def winner(self) -> Candidate:
        """The design with the highest merit."""
        return best([*self.finalists, *self.history])

    def add(self, run: Run) -> None:
        """Keep the designs of a run. Its last one is also refined."""
        self.finalists.append(_refined(run[-1]))
        self.history.extend([*run[:-1], best([run[-1], self.finalists[-1]])])


@dataclass(frozen=True)
class GeneralSearch:
    """The general search with its options."""

    grid: Grid | None  # if it is None, the antennas stay at the positions of the warm starts
    effort: float = 0.0  # scales the number of annealing sweeps; at 0, as in ``algo=ao``, all are greedy
    spacing: float | None = None  # if it is given, step 6 may leave the grid, with antennas this far apart
    most_sweeps: int = 3  # in step 5
    tolerance: float = 1e-4  # those end once a sweep raises the smooth score by no more than this

    def solve(self, system: System, layout: Layouts, warm: Sequence[Candidate] = ()) -> Designs:
        """A batch of one design, which is no worse than any of the ``warm`` starts.

        Its trace has the best value so far: after step 1, after each sweep, and at the end.
        """
        starts = warm or [self._cold_start(system, layout, warm)]
        sweeper = Sweeper(starts[0], self.grid, np.random.default_rng(layout.seeds(Stream.SOLVER)))
        found = _Progress(starts)
        fallbacks, stop = Fallbacks(), Stop.BUDGET
        with fallbacks:
            stop = self._search(sweeper, found, warm)
        with fallbacks:
            found.finalists[:0] = _with_exact_beamformer(found.winner)
        winner = found.winner.completed()
        merits = np.maximum.accumulate([each.merit for each in (*found.history, winner)])
        trace = layout.objective.from_merits(merits)
        return Designs.traced(winner.design[None], trace, stop, fallbacks.count)

    def _search(self, sweeper: Sweeper, found: _Progress, warm: Sequence[Candidate]) -> Stop:
        """Steps 1 to 6, and why they ended."""
        start, stop = None, Stop.BUDGET if self.effort else Stop.CONVERGED
        if warm:
            found.finalists[:0] = map(_refined, most_promising(warm))
            found.history, start = [found.winner], found.leader
            found.add([sweeper.sweep(start, Sweep(SETTINGS.ranking_p))])
        if _annealing_pays(start, found, SETTINGS.rise_for_warm_run):
            sweeps = self._sweeps(sweeper, SETTINGS.warm_start_moves)
            if start:
                found.add(self._run(sweeper, found.leader, SETTINGS.warm_start_run, sweeps))
            if _annealing_pays(start, found, SETTINGS.rise_for_cold_run):
                for run in self._cold_runs(sweeper, warm):
                    found.add(run)
                found.add(self._run(sweeper, found.leader, SETTINGS.warm_start_run, sweeps))
            if not self._greedy_sweeps_stall(sweeper, found) and not self.effort:
                stop = Stop.MAX_ITERATIONS
        final = refined(found.leader, SETTINGS.final_stages, ALL_VARIABLES, self.spacing)
        found.finalists.insert(0, final)  # it wins a tie
        found.finalists.insert(1, sweeper.sweep(final, Sweep(SETTINGS.final_stages.exponents[-1])))
        return stop

    def _cold_start(self, system: System, layout: Layouts, warm: Sequence[Candidate]) -> Candidate:
        """A random design, or the first warm start if the antennas cannot move."""
        if self.grid is None:
            return warm[0]
        design = start_designs(system, layout, self.grid)
        channel = channel_of(system, layout.receivers, design.pinched)
        return Candidate(system, layout, design[0], channel[0]).completed()

    def _cold_runs(self, sweeper: Sweeper, warm: Sequence[Candidate]) -> Iterator[Run]:
        """The annealing runs of step 4."""
        system, layout, allowed = sweeper.system, sweeper.layout, sweeper.system.allowed_beamformers
        start = self._cold_start(system, layout, warm)
        first, last = SETTINGS.cold_start_run
        if system.beam_count > system.G:  # the common stream takes the power, so the other SNRs are low
            start = common_stream_start(start)
        else:
            snr = (np.abs(start.channel * noise_units(system, layout.receivers)[0]) ** 2).sum(axis=-1).mean()
            first = first._replace(scale=math.sqrt(SETTINGS.first_snr / max(snr, SETTINGS.first_snr)))
        sweeps = self._sweeps(sweeper, SETTINGS.cold_start_moves)
        runs = math.ceil(sweeps / SETTINGS.longest_run)
        for run in range(runs if allowed is None else max(runs, len(allowed))):
            if allowed is not None:  # each beamformer that the hardware allows gets a run
                start = start.with_beamformer(allowed[run % len(allowed)] * math.sqrt(system.power))
            yield self._run(sweeper, start, (first, last), sweeps / runs)

    def _run(self, sweeper: Sweeper, start: Candidate, ends: Sequence[Sweep], sweeps: float) -> Run:
        """One annealing run, whose first and last sweep are the ``ends``."""
        found = [start]
        for p, temperature, scale in np.geomspace(ends[0], ends[1], round(sweeps)):
            found.append(sweeper.sweep(found[-1], Sweep(p, temperature if self.effort else 0.0, scale)))
        return found[1:]

    def _sweeps(self, sweeper: Sweeper, budget: int) -> float:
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

    def _greedy_sweeps_stall(self, sweeper: Sweeper, found: _Progress) -> bool:
        """Do step 5, and say whether its sweeps have stalled."""
        before = found.leader
        for _ in range(self.most_sweeps):
            after = sweeper.sweep(before, Sweep(SETTINGS.ranking_p))
            found.finalists.append(after)
            found.history.append(after)
            if found.score(after) <= found.score(before) + self.tolerance:
                return True
            before = after
        return False


def _refined(start: Candidate) -> Candidate:
    """A design at the same positions, with its other continuous variables near a local optimum."""
    plan = plan_for(start.system, start.layout.objective)
    if plan.exact is Exact.ORDER_AND_POWERS:  # a gradient cannot change the decoding order
        start = best([start, *_with_exact_beamformer(start)])
    return refined(reinitialised(start), SETTINGS.warm_start_stages, ALL_VARIABLES)


def _with_exact_beamformer(start: Candidate) -> list[Candidate]:
    """The design that an exact method gives for the same antennas, if there is one."""
    plan = plan_for(start.system, start.layout.objective, start.transmitter)
    exact = solve_exactly(plan, start.layout, start.channel)
    return [start.changed(exact.design.replace(**vars(start.design.pinched)))] if exact else []


def _annealing_pays(start: Candidate | None, found: _Progress, least_rise: float) -> bool:
    """Whether the smooth score has risen enough since the warm ``start``, or an exception above applies."""
    if start is None or best(found.finalists).merit == -math.inf or start.system.is_overloaded_rsma:
        return True
    replaces_compiled_search = plan_for(start.system, start.layout.objective).unsupported is None
    return replaces_compiled_search or found.score(found.leader) > found.score(start) + least_rise
