"""Sample average approximation (SAA): the general search on draws of the true channel, for one layout.

There are M waveguides with N antennas each, and W is the beamformer. The draws come from
``model/uncertainty.py``. A design's smooth score is its mean over them, or with an outage limit a quantile.

1. Uncertainty acts like more noise. So add warm starts that are designed for that noise, without draws.
   Fit W and the other continuous variables of the best warm starts to the draws, by gradient ascent.
2. If the antennas may move, sweep the most promising design greedily. Each sweep has new draws, so that the
   search cannot fit the positions to a few of them. Off the grid, gradient steps then move the antennas too.
3. Fit W again. In the uplink, fit the receive filters, which have a closed form.
4. Compare the designs of steps 1 and 3 and the warm starts by their true objective, on draws that the search
   has not seen. The first warm start ignores the uncertainty, and it stays unless another is clearly better.

A numerical failure ends steps 1 to 3 early, and counts as a fallback.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.access.uplink import robust_filters
from pinchcast.model.chain import completed
from pinchcast.model.channel import Fixed, channel_of
from pinchcast.model.designs import Designs, Variables
from pinchcast.model.draws import Stream
from pinchcast.model.knowledge import allowed_for, nominal
from pinchcast.model.objective import LeastPower
from pinchcast.model.system import Grid, System
from pinchcast.model.uncertainty import Draws
from pinchcast.model.users import Layouts
from pinchcast.solvers.general.beams import reinitialised
from pinchcast.solvers.general.gradient import ALL_VARIABLES, refined
from pinchcast.solvers.general.score import Candidate, most_promising
from pinchcast.solvers.general.settings import ON_DRAWS, Sweep
from pinchcast.solvers.general.sweeps import Sweeper
from pinchcast.solvers.shared.fallbacks import Fallbacks
from pinchcast.solvers.shared.under_errors import CHOOSING, at_outage, merits_on


@dataclasses.dataclass(frozen=True)
class SearchOnDraws:
    """The search with its options. By default, the antennas stay where they are."""

    without_draws: Callable[[Layouts], Designs]  # solves the same problem for a known channel
    grid: Grid | None = None
    effort: float = 1.0  # scales the number of sweeps
    spacing: float | None = None  # if it is given, step 2 may leave the grid, with antennas this far apart

    def solve(
        self, system: System, layout: Layouts, warm: list[Designs], array: Fixed | None = None
    ) -> Designs:
        """A batch of one design, for PASS or a fixed ``array``. The warm starts' fallbacks count too."""
        found, fallbacks = [], Fallbacks()
        for start in warm:
            channel = channel_of(system, layout.receivers, array or start.pinched)
            found.append(Variables.of(completed(system, layout, channel, start))[0])
            fallbacks.count += int(start.fallbacks[0])
        layout = allowed_for(layout)
        with fallbacks:
            found.extend(self._search(system, layout, tuple(found), array))
        return Designs.untraced(_chosen(system, layout, found, array)[None], fallbacks.count)

    def _search(
        self, system: System, layout: Layouts, warm: Sequence[Variables], array: Fixed | None
    ) -> Iterator[Variables]:
        """The designs of steps 1 and 3."""
        firsts = itertools.count(0, ON_DRAWS.most_draws)

        def new_draws(count: float) -> Draws:
            if limit := layout.errors.outage_limit:
                count = max(count, ON_DRAWS.draws_in_outage / limit)
            first = next(firsts)
            return Draws(system, layout, range(first, first + min(round(count), ON_DRAWS.most_draws)))

        draws = new_draws(ON_DRAWS.draws_for_gradient)
        starts = [Candidate.on_draws(draws, each, array) for each in warm]
        for noisier in _with_more_noise(starts[0]):
            design = Variables.of(self.without_draws(nominal(noisier)))[0]
            starts.append(Candidate.on_draws(draws, design, array).completed())
        fitted = [_fitted(each) for each in most_promising(starts)[: ON_DRAWS.fitted_starts]]
        best = most_promising(fitted)[0]
        yield _finished(best)
        if self.grid is None:
            return
        design, rng = best.design, np.random.default_rng(layout.seeds(Stream.SOLVER))
        sweeps = min(math.ceil(self.effort * ON_DRAWS.sweeps), system.M * system.N)
        for p in np.geomspace(*ON_DRAWS.sweep_exponents, sweeps):
            start = Candidate.on_draws(new_draws(_draws_in_sweep(system)), design)
            design = Sweeper(start, self.grid, rng).sweep(start, Sweep(p)).design
        if self.spacing is not None:
            start = Candidate.on_draws(new_draws(ON_DRAWS.draws_off_grid), design)
            design = refined(start, ON_DRAWS.stages, ALL_VARIABLES, self.spacing).design
        yield _finished(_fitted(Candidate.on_draws(draws, design)))


def _draws_in_sweep(system: System) -> float:
    """Few antennas need few sweeps, and each of their moves matters more. So they get more draws."""
    antennas = system.M * system.N
    moves = antennas * min(ON_DRAWS.sweeps, antennas)
    return np.clip(ON_DRAWS.draws_times_moves / moves, *ON_DRAWS.draws_for_sweep)


def _with_more_noise(start: Candidate) -> Iterator[Layouts]:
    """The layout with noise of about the power by which the users' signals vary among the draws."""
    system, layout, K = start.system, start.layout, start.layout.users.shape[1]
    if isinstance(layout.objective.form, LeastPower):  # more noise would only scale the power
        return
    deviations = start.drawn[:, :K] - start.drawn[:, :K].mean(axis=0)
    variance = access_of(system).snr(deviations, start.design, layout.noise[0]).sum(axis=-1).mean()
    for fraction in ON_DRAWS.noise_fractions:
        if fraction * variance > 1:
            yield layout.with_more_noise(10 * math.log10(1 + fraction * variance))


def _fitted(start: Candidate) -> Candidate:
    """The design with its continuous variables near a local optimum, at the same positions."""
    return refined(reinitialised(start), ON_DRAWS.stages, ALL_VARIABLES)


def _finished(candidate: Candidate) -> Variables:
    """The completed design. During the search, an uplink has the MMSE filters of the known channel."""
    system, layout, design = candidate.system, candidate.layout, candidate.completed().design
    if system.link == "uplink":
        return design.replace(beamformer=robust_filters(system, candidate.drawn, design, layout.noise[0]))
    return design


def _chosen(system: System, layout: Layouts, designs: list[Variables], array: Fixed | None) -> Variables:
    """Step 4. Under constraints, the share of feasible draws comes first, until it is high enough."""
    limit = layout.errors.outage_limit
    count = max(ON_DRAWS.draws_for_choice, ON_DRAWS.draws_in_outage / limit if limit else 0)
    if array is None:
        count = max(count, ON_DRAWS.choice_over_sweep * _draws_in_sweep(system))
    count = ON_DRAWS.retuned_draws_for_choice if layout.errors.retune else round(count)
    draws = Draws(system, layout, range(CHOOSING.start, CHOOSING.start + count))
    merits = np.array([merits_on(draws, array or each[None].pinched, each) for each in designs])
    is_feasible = merits > -np.inf
    shares = np.minimum(is_feasible.mean(axis=1), 1 - limit if limit else ON_DRAWS.enough_feasible)
    if limit:
        return designs[np.lexsort((-np.arange(len(designs)), at_outage(merits, limit), shares))[-1]]
    if not is_feasible.any():
        return designs[0]
    means = merits.sum(axis=1, where=is_feasible) / np.maximum(is_feasible.sum(axis=1), 1)
    if array or system.M * system.N > 1:  # one antenna's sweep has compared it with its start already
        filled = np.where(is_feasible, merits, means[:, None])
        means -= (filled - filled[0]).std(axis=1) / math.sqrt(count)  # a lead must exceed its standard error
    return designs[np.lexsort((-np.arange(len(designs)), means, shares))[-1]]
