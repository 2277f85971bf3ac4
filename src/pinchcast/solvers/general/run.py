"""The general search for one layout.

1. Cool from the shared random start: the noise falls, the minima sharpen, and a dimmed channel brightens.
2. Tune the continuous variables of each design that is already known.
3. Take the most promising of all these, and sweep without noise until that stalls.
4. Tune it on ever sharper minima, and sweep once more. Of all that were met, the best true value wins.
"""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pinchcast.model.chain import completed, merits_of
from pinchcast.model.channel import noise_units
from pinchcast.model.designs import Designs, Variables
from pinchcast.model.draws import Stream
from pinchcast.model.results import Stop
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.general.sweeps import Heat, Sweeper
from pinchcast.solvers.general.tuning import (
    ROUGH,
    SHARP,
    Scorer,
    layered,
    most_promising,
    roughly_tuned,
    tuned,
)
from pinchcast.solvers.shared.starts import start_designs

_MOVES = 2400  # at effort 1
_FEW_USERS, _MOST_EXTRA_MOVES = 4, 2.5  # more users get more moves in proportion, up to this factor
_MOVES_PER_TUNING = 6  # the steps of L-BFGS before a waveguide take as long as so many moves
_ANTENNAS_PER_MOVE = 4  # and the moves for the shares take as long as one for so many antennas
_SHARE_IN_THE_UPLINK = 0.3  # of the moves, since each trial needs its own receive filters
_SHARE_BESIDE_KNOWN = 0.8  # of those moves, since the known designs took time too
_FEWEST_SWEEPS, _LONGEST_COOLING = 2, 70
_SWEEPS_WITHOUT_EFFORT = 6  # they have no noise, but the minima still sharpen
_HOT, _COLD = Heat(2.0, 0.045), Heat(3.0, 0.015)  # the first and the last sweep of a cooling
_FIRST_SNR = 0.2  # of that first sweep
_QUENCH, _LAST = Heat(ROUGH[-1]), Heat(SHARP[-1])


@dataclass(frozen=True)
class GeneralSearch:
    """The general search with its options."""

    grid: Grid | None  # if it is None, the antennas stay where the first known design has them
    effort: float = 0.0  # scales the sweeps of the coolings; at 0 the search has no noise
    spacing: float | None = None  # if it is given, the antennas end off the grid, at least so far apart
    most_sweeps: int = 3  # without noise
    tolerance: float = 1e-4  # they end once a sweep raises the softened objective by no more than this

    def solve(
        self, system: System, layout: Layouts, known: Sequence[Designs] = (), cools: bool = True
    ) -> Designs:
        """A design that is no worse than the ``known`` ones. Its trace follows the sweeps without noise."""
        sweeper = Sweeper(system, layout, self.grid, np.random.default_rng(layout.seeds(Stream.SOLVER)))
        met = [Variables.of(each)[0] for each in known]
        effort = self.effort * (_SHARE_BESIDE_KNOWN if known else 1)
        start = start_designs(system, layout, self.grid)[0] if self.grid else met[0]
        for each in [*met, *(self._cooled(system, layout, sweeper, start, effort) if cools else ())]:
            channel = sweeper.channel(each)
            each = completed(system, layout, channel, each)
            met.append(roughly_tuned(system, layout, each[None].pinched, channel, each, known=True))
        design = met[most_promising(system, layout, [*map(sweeper.channel, met)], met)]
        swept, stop = self._quenched(system, layout, sweeper, design)
        design = swept[-1]
        design = tuned(
            system, layout, design[None].pinched, sweeper.channel(design), design, spacing=self.spacing
        )
        met = [*swept, *met, sweeper.sweep(design, _LAST), design]
        merits = np.array([merits_of(system, layout, sweeper.channel(each)[None], each)[0] for each in met])
        best = met[merits.argmax() if np.isfinite(merits).any() else -1]
        trace = np.append(np.maximum.accumulate(merits[: len(swept) - 1]), merits.max())
        best = completed(system, layout, sweeper.channel(best), best)
        fallbacks = sum(int(each.fallbacks[0]) for each in known)
        return Designs.traced(best[None], layout.objective.from_merits(trace), stop, fallbacks)

    def _cooled(
        self, system: System, layout: Layouts, sweeper: Sweeper, start: Variables, effort: float
    ) -> Iterator[Variables]:
        """The end of each cooling. Each beamformer that ``combining`` allows gets one at least."""
        allowed = system.allowed_beamformers
        effort *= np.clip(system.K / _FEW_USERS, 1, _MOST_EXTRA_MOVES)
        effort *= _SHARE_IN_THE_UPLINK if system.link == "uplink" else 1
        moves = (
            system.N * sweeper.slides
            + _MOVES_PER_TUNING
            + system.chooses_shares * (1 + system.N / _ANTENNAS_PER_MOVE)
        )
        sweeps = max(_FEWEST_SWEEPS, effort * _MOVES / (system.M * moves))
        sweeps = sweeps if effort else _SWEEPS_WITHOUT_EFFORT
        coolings = max(1, math.ceil(sweeps / _LONGEST_COOLING))
        channel, first = sweeper.channel(start), _HOT
        if system.beam_count > system.G:  # the groups' beams are then dim already
            start = layered(system, layout, channel, start)
        else:
            snr = (np.abs(channel * noise_units(system, layout.receivers)[0]) ** 2).sum(axis=-1).mean()
            first = first._replace(dimming=math.sqrt(_FIRST_SNR / max(snr, _FIRST_SNR)))
        for cooling in range(coolings if allowed is None else max(coolings, len(allowed))):
            design = start
            if allowed is not None:
                design = dataclasses.replace(
                    start, beamformer=allowed[cooling % len(allowed)] * math.sqrt(system.power)
                )
            for sharpness, noise, dimming in np.geomspace(first, _COLD, round(sweeps / coolings)):
                design = sweeper.sweep(design, Heat(sharpness, noise if effort else 0.0, dimming))
            yield design

    def _quenched(
        self, system: System, layout: Layouts, sweeper: Sweeper, design: Variables
    ) -> tuple[list[Variables], Stop]:
        """The design after each sweep without noise, and why they ended."""
        scorer, designs = Scorer(system, layout, sweeper.channel(design), design), [design]

        def score(design: Variables) -> float:
            return float(scorer(sweeper.channel(design)[None], design, _QUENCH.sharpness)[0])

        for _ in range(self.most_sweeps):
            designs.append(sweeper.sweep(designs[-1], _QUENCH))
            if score(designs[-1]) <= score(designs[-2]) + self.tolerance:
                return designs[1:], Stop.BUDGET if self.effort else Stop.CONVERGED
        return designs[1:], Stop.BUDGET if self.effort else Stop.MAX_ITERATIONS
