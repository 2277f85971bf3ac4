"""The general search for one layout.

1. Cool from the shared random start: the noise falls, the minima sharpen, and a dimmed channel brightens.
2. Tune the continuous variables of each design that is already known.
3. Take the most promising of all these, and sweep without noise until that stalls.
4. Tune it on ever sharper minima. Of all designs that were met, the one with the best true value wins.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pinchcast.model.chain import completed, merits_of
from pinchcast.model.channel import Pinched, noise_units
from pinchcast.model.designs import Designs, Variables
from pinchcast.model.draws import Stream
from pinchcast.model.results import Stop
from pinchcast.model.system import Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.general.sweeps import Heat, Sweeper
from pinchcast.solvers.general.tuning import ROUGH, Scorer, layered, most_promising, roughly_tuned, tuned
from pinchcast.solvers.shared.starts import start_designs

_MOVES = 2400  # at effort 1
_FEW_USERS, _MOST_EXTRA_MOVES = 4, 2.5  # more users get more moves in proportion, up to this factor
_MOVES_PER_TUNING = 6  # the steps of L-BFGS before a waveguide take as long as so many moves
_SHARE_BESIDE_KNOWN = 0.8  # of those moves, since the known designs took time too
_FEWEST_SWEEPS, _LONGEST_COOLING = 2, 70
_SWEEPS_WITHOUT_EFFORT = 6  # they have no noise, but the minima still sharpen
_HOT, _COLD = Heat(2.0, 0.045), Heat(3.0, 0.015)  # the first and the last sweep of a cooling
_FIRST_SNR = 0.2  # of that first sweep
_QUENCH = Heat(ROUGH[-1])


@dataclass(frozen=True)
class GeneralSearch:
    """The general search with its options."""

    grid: Grid
    effort: float = 0.0  # scales the sweeps of the coolings; at 0 the search has no noise
    spacing: float | None = None  # if it is given, the antennas end off the grid, at least so far apart
    most_sweeps: int = 3  # without noise
    tolerance: float = 1e-4  # they end once a sweep raises the softened objective by no more than this

    def solve(
        self, system: System, layout: Layouts, known: Sequence[Designs] = (), cools: bool = True
    ) -> Designs:
        """A design that is no worse than the ``known`` ones. Its trace follows the sweeps without noise."""
        sweeper = Sweeper(system, layout, self.grid, np.random.default_rng(layout.seeds(Stream.SOLVER)))
        met = [
            Variables(each.positions, each.beamformer, decoding_order=each.decoding_order)[0]
            for each in known
        ]
        effort = self.effort * (_SHARE_BESIDE_KNOWN if known else 1)
        rough = [*met, *(self._cooled(system, layout, sweeper, effort) if cools else ())]
        channels = [sweeper.channel(each) for each in rough]
        met += [
            roughly_tuned(system, layout, Pinched(each.positions[None]), channel, each, known=True)
            for channel, each in zip(channels, rough, strict=True)
        ]
        design = met[most_promising(system, layout, channels[: len(known)] + channels, met)]
        swept, stop = self._quenched(system, layout, sweeper, design)
        pinched, channel = Pinched(swept[-1].positions[None]), sweeper.channel(swept[-1])
        met = [*swept, *met, tuned(system, layout, pinched, channel, swept[-1], spacing=self.spacing)]
        merits = np.array([merits_of(system, layout, sweeper.channel(each)[None], each)[0] for each in met])
        best = met[merits.argmax() if np.isfinite(merits).any() else -1]
        trace = np.append(np.maximum.accumulate(merits[: len(swept) - 1]), merits.max())
        best = completed(system, layout, sweeper.channel(best), best)
        fallbacks = sum(int(each.fallbacks[0]) for each in known)
        return Designs.traced(best[None], layout.objective.from_merits(trace), stop, fallbacks)

    def _cooled(
        self, system: System, layout: Layouts, sweeper: Sweeper, effort: float
    ) -> Iterator[Variables]:
        """The end of each cooling. Each beamformer that ``combining`` allows gets one at least."""
        start, allowed = start_designs(system, layout, self.grid)[0], system.allowed_beamformers
        effort *= np.clip(system.K / _FEW_USERS, 1, _MOST_EXTRA_MOVES)
        sweeps = max(_FEWEST_SWEEPS, effort * _MOVES / (system.M * (system.N + _MOVES_PER_TUNING)))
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
                design = Variables(start.positions, allowed[cooling % len(allowed)] * math.sqrt(system.power))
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
