"""A scheme's designs for R layouts, and what they achieve with and without the errors.

A scheme serves all users at once, or in time slots. Under the errors its beamformer, its decoding order and
its time shares are held, unless the layouts ask to ``retune`` them. The least power adapts to each draw,
unless there is an outage limit.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinchcast.baselines.tdma import slot_of
from pinchcast.model.chain import at_least_power, outcome_of
from pinchcast.model.channel import Fixed, Pinched, Transmitter
from pinchcast.model.designs import Designs, Variables
from pinchcast.model.knowledge import allowed_for, known, known_for_beamformer
from pinchcast.model.objective import DARK
from pinchcast.model.outcome import Outcome
from pinchcast.model.rate import harmonic_sum
from pinchcast.model.system import System
from pinchcast.model.time_division import Slots
from pinchcast.model.uncertainty import Draws
from pinchcast.model.users import Errors, Layouts
from pinchcast.model.variables.declared import by_name
from pinchcast.solvers.shared import under_errors

Fields = dict[str, Any]  # of ``Scores`` or ``ArrayScores``


@dataclass(frozen=True)
class Simultaneous:
    """Antennas and beamformers that serve all users at once."""

    transmitter: Transmitter
    designs: Variables

    def scores(self, system: System, layouts: Layouts, channel: np.ndarray) -> Fields:
        """The fields without errors, on the transmitter's true channel."""
        designs = self.designs
        if not under_errors.holds_power(layouts):
            designs = at_least_power(system, layouts, channel, designs)
        outcome = outcome_of(system, layouts, channel, designs)
        chosen: Fields = {"beamformer": designs.beamformer, **designs.optional()}
        if system.declared:
            chosen["variables"] = by_name(system, chosen.pop("declared"))
        return chosen | {"user_rates": outcome.rates, **_fields(layouts, outcome)}

    def drawn(self, system: System, layouts: Layouts, r: int, draws: int) -> Iterator[Outcome]:
        """Layout r's outcomes in the draws that score it, a few draws at a time."""
        scoring = Draws(system, layouts.part(r, r + 1), range(draws), scoring=True)
        return under_errors.outcomes_in(scoring, self.transmitter.part(r, r + 1), self.designs[r])

    def at_outage_power(self, system: System, layouts: Layouts) -> tuple["Simultaneous", np.ndarray]:
        """The scheme at the least powers that meet the outage limit, and whether (R,) any power does."""
        seen, rows = allowed_for(known(layouts)), range(len(layouts))
        own = [Variables.of(self.designs)[r] for r in rows]
        scaled = [
            under_errors.at_outage_power(system, seen.part(r, r + 1), self.transmitter.part(r, r + 1), own[r])
            for r in rows
        ]
        designs = Designs.joined([Designs.untraced((scaled[r] or own[r])[None]) for r in rows])
        return Simultaneous(self.transmitter, designs), np.array([each is not None for each in scaled])

    def values_at_outage(self, system: System, layouts: Layouts, draws: int) -> np.ndarray:
        """What each design reaches in all but ``outage_limit`` of the scoring draws; shape (R,)."""
        seen = known(layouts) if layouts.csi == "statistical" else layouts
        merits = np.zeros((len(layouts), draws))
        for r in range(len(layouts)):
            scoring = Draws(system, seen.part(r, r + 1), range(draws), scoring=True)
            merits[r] = under_errors.merits_on(scoring, self.transmitter.part(r, r + 1), self.designs[r])
        return layouts.objective.from_merits(under_errors.at_outage(merits, layouts.errors.outage_limit or 0))


@dataclass(frozen=True)
class TimeDivision:
    """PASS with its own placement and beamformer in each of J slots."""

    positions: np.ndarray  # (R, J, M, N)
    w: np.ndarray  # (R, M, J)

    def scores(self, system: System, layouts: Layouts) -> Fields:
        """The fields without errors."""
        w, E, is_known = self.w.copy(), system.eavesdroppers, known(layouts) is layouts
        found = {"rate": np.zeros(len(w)), "value": np.zeros(len(w)), "leak_rates": np.zeros((len(w), E))}
        for r in range(len(w)):
            slots = self._slots(system, layouts, r)
            shares, scale = slots.best_plan() if is_known else self._plan(system, layouts, r)
            w[r] *= np.sqrt(scale)
            for key, values in _fields(layouts, slots.outcome(shares[None], scale[None])).items():
                found[key][r] = values[0]
            if layouts.objective.is_least_rate and is_known:  # this has less rounding
                found["rate"][r] = found["value"][r] = harmonic_sum(slots.least)
        return {"beamformer": w, **{key: values for key, values in found.items() if E or key != "leak_rates"}}

    def drawn(self, system: System, layouts: Layouts, r: int, draws: int) -> Iterator[Outcome]:
        """Layout r's outcomes in the draws that score it."""
        shares, scale = self._plan(system, layouts, r)
        slots = self._slots(system, layouts, r, draws)
        if layouts.errors.retune:
            each = (
                dataclasses.replace(slots, rates=rates, power=power)
                for rates, power in zip(slots.rates, slots.power, strict=True)
            )
            shares, scale = np.stack([one.best_plan() for one in each], axis=1)
        yield slots.outcome(shares, scale)

    def _plan(self, system: System, layouts: Layouts, r: int) -> tuple[np.ndarray, np.ndarray]:
        """The best time shares and powers on the channel that the design saw."""
        return self._slots(system, known_for_beamformer(layouts), r).best_plan()

    def _slots(self, system: System, layouts: Layouts, r: int, draws: int = 0) -> Slots:
        """Layout r's slots, in so many draws of the errors or else without them."""
        layout, J, K = layouts.part(r, r + 1), self.w.shape[-1], layouts.users.shape[1]
        if not draws:
            layout = dataclasses.replace(layout, errors=Errors())
        served, power = np.zeros((J, K), bool), np.zeros((max(1, draws), J))
        rates = np.zeros((*power.shape, K + system.eavesdroppers))
        for j, (users,) in enumerate(layout.turns()):
            pinched = Pinched(self.positions[r : r + 1, j])
            rows = np.append(users, np.arange(K, rates.shape[-1]))
            channels = Draws(system, layout, range(len(rates)), scoring=True).channels(pinched)
            slot, design = slot_of(system, layout, users), Variables(self.positions[r, j], self.w[r, ..., j])
            heard = (each[..., rows, :] for each in channels)
            found = list(under_errors.outcomes_on(*slot, pinched, design, heard))
            rates[:, j, rows] = np.vstack([np.hstack([each.rates, each.leak_rates]) for each in found])
            served[j, users], power[:, j] = True, np.hstack([each.power for each in found])
        return Slots(system, layout, served, *((rates, power) if draws else (rates[0], power[0])))


Scheme = Simultaneous | TimeDivision


def for_array(layouts: Layouts, fixed: Fixed) -> Layouts:
    """The layouts as fixed antennas serve them. Such antennas have no position error."""
    errors = dataclasses.replace(layouts.errors, position=0.0)
    return dataclasses.replace(layouts, errors=errors, given=fixed)


def error_fields(scheme: Scheme, system: System, layouts: Layouts, values: np.ndarray, draws: int) -> Fields:
    """Each layout's mean value over its feasible draws, the value that 5% of them miss, and their share.

    Without errors, the first two are the ``values``.
    """
    mean, p5, feasible, objective = values.copy(), values.copy(), np.ones(len(values)), layouts.objective
    fields = {"misplaced_mean": mean, "misplaced_p5": p5}
    if not layouts.errors:
        return fields
    for r in range(len(layouts)):
        drawn = np.concatenate([objective.values(each) for each in scheme.drawn(system, layouts, r, draws)])
        drawn, feasible[r] = drawn[~np.isnan(drawn)], np.mean(~np.isnan(drawn))
        worst = 95 if objective.lower_is_better else 5
        mean[r], p5[r] = (drawn.mean(), np.percentile(drawn, worst)) if len(drawn) else (np.nan, np.nan)
    return fields if objective.is_least_rate else fields | {"misplaced_feasible_share": feasible}


def _fields(layouts: Layouts, outcome: Outcome) -> Fields:
    fields = {"rate": outcome.rates.min(axis=-1), "value": layouts.objective.values(outcome)}
    lit = 10 * np.log10(np.maximum(outcome.illumination, DARK)) + 30
    others = {"leak_rates": outcome.leak_rates, "illumination_dbm": lit}
    return fields | {key: values for key, values in others.items() if values.shape[-1]}
