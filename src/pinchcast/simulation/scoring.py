"""One chunk of work: a plug-in designs, and the model checks and scores."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinchcast.config.job import Job
from pinchcast.config.plugins import Plugin
from pinchcast.errors import InfeasibleDesign, PinchcastError
from pinchcast.model.channel import Fixed, Pinched, Transmitter, channel_of, noise_units
from pinchcast.model.coverage import Room
from pinchcast.model.designs import Antennas, Design, Designs, Turns
from pinchcast.model.draws import Stream
from pinchcast.model.feasibility import beamformer_fault, combining_fault, position_fault
from pinchcast.model.links import Channel
from pinchcast.model.margins import margins
from pinchcast.model.rate import in_turns, rate, sinr, user_rates
from pinchcast.model.results import ArrayScores, Scores
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.simulation.clock import Clock
from pinchcast.solvers.per_layout import as_fixed, repaired, solve_each
from pinchcast.solvers.shared.under_errors import rates_under_errors, robust_beamformers

_TRACE_TOLERANCE = 1e-5  # bit/s/Hz between a trace's end and the model's rate


@dataclass(frozen=True)
class Scorer:
    """Runs plug-ins and scores their designs. It is sent to workers, so it does not hold the job's users."""

    system: System
    channel: Plugin
    blind: bool  # csi=los: designs see line of sight in place of the true channel
    draws: int  # how many draws of the errors score a design

    @staticmethod
    def of(job: Job) -> "Scorer":
        """The scorer for a job."""
        return Scorer(
            system=job.system, channel=job.channel, blind=job.blind, draws=job.sampling.position_error_draws
        )

    def design(
        self, algorithm: Plugin, layouts: Layouts, *, audit: bool = True, with_margins: bool = False
    ) -> Scores:
        """Run an algorithm on the layouts, and check and score its designs.

        ``audit`` checks that the algorithm gives the same answer twice. ``with_margins`` adds, for a single
        layout, how much position error the design tolerates.
        """
        from pinchcast.theory.bounds import pass_bound

        groups, (layouts, restore_order) = layouts.labels, _renumber_groups(algorithm, layouts)
        system, visible = self.system, self._visible_layouts(algorithm, layouts)
        clock = Clock(algorithm.traits.batched)
        designs = self._checked(algorithm, system, self.ask(algorithm, visible, (Design,), audit))
        seconds = clock.per_layout(len(layouts))
        slot = self._slot(layouts, Pinched(designs.positions), designs.beamformer)
        rates = user_rates(system, layouts, designs.positions, slot.w)
        least = rates.min(axis=1)
        expected = (
            user_rates(system, visible, designs.positions, designs.beamformer).min(axis=1)
            if self.blind
            else least
        )
        mean, p5 = self._under_errors(layouts, [slot], least)
        margin_fields = {}
        if with_margins and len(layouts) == 1:
            found = margins(
                Room(system=system, layout=layouts, positions=designs.positions[0], beamformer=slot.w[0])
            )
            margin_fields = {
                "user_margin_mm": np.array([1e3 * found.user]),
                "position_margin_mm": np.array([1e3 * found.position]),
            }
        return Scores(
            realization=layouts.first + np.arange(len(layouts)),
            users=layouts.users,
            noise_dbm=layouts.noise_dbm,
            groups=groups,
            positions=designs.positions,
            beamformer=restore_order(slot.w, -1),
            rate=least,
            user_rates=rates,
            bound=pass_bound(system, layouts)
            if self.channel.traits.passive
            else np.full(len(layouts), np.nan),
            trace=_checked_trace(algorithm, designs, expected, least),
            iterations=designs.iterations,
            stop=designs.stop,
            fallbacks=designs.fallbacks,
            seconds=seconds,
            misplaced_mean=mean,
            misplaced_p5=p5,
            **margin_fields,
        )

    def baseline(self, baseline: Plugin, layouts: Layouts) -> ArrayScores:
        """Run and score a baseline: fixed antennas, one PASS design, or one for each time slot."""
        layouts, restore_order = _renumber_groups(baseline, layouts)
        visible, clock = self._visible_layouts(baseline, layouts), Clock(baseline.traits.batched)
        answer = self.ask(baseline, visible, (Antennas, Design), audit=True)
        if isinstance(answer, Fixed):
            scores = self._array(baseline, answer, layouts, visible, clock)
            return dataclasses.replace(scores, beamformer=restore_order(scores.beamformer, -1))
        served: list[Sequence[np.ndarray] | None]
        if isinstance(answer, Turns):
            system, served = dataclasses.replace(self.system, G=1), list(answer.served)
            designs = [self._checked(baseline, system, each) for each in answer.designs]
        else:
            one = self._checked(baseline, self.system, answer)
            w = robust_beamformers(self.system, visible, Pinched(one.positions), one.beamformer)
            designs, served = [dataclasses.replace(one, beamformer=w)], [None]
        seconds = clock.per_layout(len(layouts))
        slots = [
            self._slot(layouts, Pinched(each.positions), each.beamformer, users)
            for each, users in zip(designs, served, strict=True)
        ]
        rates = np.array([slot.rates(self.system, layouts) for slot in slots])
        shares = self._time_shares(layouts, slots) if self.blind else None
        least = in_turns(rates) if shares is None else (shares * rates).min(axis=0)
        mean, p5 = self._under_errors(layouts, slots, least)
        turns = isinstance(answer, Turns)
        return ArrayScores(
            rate=least,
            beamformer=restore_order(
                np.stack([slot.w for slot in slots], axis=-1) if turns else slots[0].w, -1
            ),
            positions=restore_order(np.stack([each.positions for each in designs], axis=1), 1)
            if turns
            else designs[0].positions,
            bound=np.full(len(layouts), np.nan),
            certificate=np.full(layouts.noise_dbm.shape, np.nan),
            fallbacks=np.sum([each.fallbacks for each in designs], axis=0),
            seconds=seconds,
            misplaced_mean=mean,
            misplaced_p5=p5,
        )

    def _array(
        self, baseline: Plugin, fixed: Fixed, layouts: Layouts, visible: Layouts, clock: Clock
    ) -> ArrayScores:
        """Optimise w for fixed antennas. They have no placement error."""
        from pinchcast.solvers.shared.beamforming import best_beamformers
        from pinchcast.theory.bounds import certificate, digital_bound

        system, errors = self.system, dataclasses.replace(layouts.errors, position=0.0)
        layouts, visible = (dataclasses.replace(each, errors=errors) for each in (layouts, visible))
        channel = channel_of(system, layouts, fixed)
        scaled = channel * noise_units(system, layouts)
        sees_only_los = self.blind and not errors.retune
        seen = channel_of(system, visible, fixed) * noise_units(system, visible) if sees_only_los else scaled
        found = best_beamformers(system, fixed, seen, layouts.groups, layouts.seeds(Stream.BASELINE))
        w = found.w * math.sqrt(system.power)
        if errors and not errors.retune:
            w = robust_beamformers(system, visible, fixed, w)
        seconds = clock.per_layout(len(layouts))
        if fault := beamformer_fault(system, w, channel.shape[-1]):
            raise InfeasibleDesign(f"{baseline} returned a design that is not feasible: {fault}.")
        least = rate(sinr(channel, w, layouts.noise, layouts.groups).min(axis=1))
        mean, p5 = self._under_errors(layouts, [Slot(transmitter=fixed, w=w, served=None)], least)
        return ArrayScores(
            rate=least,
            beamformer=w,
            bound=digital_bound(scaled, found.weights, layouts.groups),
            certificate=certificate(found.weights, layouts.groups),
            fallbacks=found.fallbacks,
            seconds=seconds,
            misplaced_mean=mean,
            misplaced_p5=p5,
        )

    def _visible_layouts(self, plugin: Plugin, layouts: Layouts) -> Layouts:
        """Check the plug-ins, and return the layouts with the channel that a design may see."""
        for each in (plugin, self.channel):
            if each.code_here() != each.code:
                raise PinchcastError(
                    f"A worker has other code for {each} than this command. Run it again if you just edited "
                    "the code; on a cluster, install the same version everywhere and restart the workers."
                )
        if isinstance(layouts.factor, Channel) and len(layouts):
            layouts.factor.check_repeatable(layouts.first, layouts.users[0])
        return dataclasses.replace(layouts, factor=None) if self.blind else layouts

    def ask(self, plugin: Plugin, layouts: Layouts, kinds: tuple[type, ...], audit: bool) -> Any:
        """A plug-in's answer for the layouts. For each layout, it must return one of the ``kinds``."""
        if not plugin.traits.batched:
            return solve_each(str(plugin), plugin.call, self.system, layouts, kinds, audit)
        answer = plugin.call(self.system, layouts)
        if isinstance(answer, Designs):
            return repaired(self.system, layouts, answer)
        return as_fixed(str(plugin), answer) if isinstance(answer, Antennas) else answer

    @staticmethod
    def _checked(plugin: Plugin, system: System, designs: Designs) -> Designs:
        positions, w = np.sort(designs.positions, axis=-1), designs.beamformer
        if (
            fault := position_fault(system, positions)
            or beamformer_fault(system, w, system.M)
            or combining_fault(system, w)
        ):
            raise InfeasibleDesign(f"{plugin} returned a design that is not feasible: {fault}.")
        return dataclasses.replace(
            designs, positions=np.clip(positions, system.feeds[:, None], system.ends[:, None])
        )

    def _slot(
        self, layouts: Layouts, pinched: Pinched, w: np.ndarray, served: Sequence[np.ndarray] | None = None
    ) -> "Slot":
        """Pair antennas with w. Under csi=los with retune, w is optimised again on the true channel."""
        if self.blind and layouts.errors.retune:
            from pinchcast.solvers.shared.beamforming import tuned

            w = w.copy()
            for r in range(len(layouts)):
                layout = layouts.part(r, r + 1)
                if served is not None:
                    layout = dataclasses.replace(layout, groups=None).only(served[r][None])
                (w[r],) = tuned(self.system, layout, pinched.positions[r : r + 1]).beamformer
        return Slot(transmitter=pinched, w=w, served=served)

    def _under_errors(
        self, layouts: Layouts, slots: list["Slot"], rates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the 5th percentile over the draws, for each layout."""
        mean, p5 = rates.copy(), rates.copy()
        for r, drawn in enumerate(self.drawn_rates(layouts, slots) if layouts.errors else ()):
            mean[r], p5[r] = drawn.mean(), np.percentile(drawn, 5)
        return mean, p5

    def drawn_rates(self, layouts: Layouts, slots: list["Slot"]) -> Iterator[np.ndarray]:
        """For one layout after another, a scheme's rate in each draw of the errors."""
        shares = self._time_shares(layouts, slots)
        for r in range(len(layouts)):
            rates = np.array([slot.drawn_rates(self.system, layouts, r, self.draws) for slot in slots])
            yield in_turns(rates) if shares is None else (shares[:, r, None] * rates).min(axis=0)

    def _time_shares(self, layouts: Layouts, slots: list["Slot"]) -> np.ndarray | None:
        """The shares (slots, R) that are best on the channel that the design saw. Like w, they are held.

        None if there are none to hold: there is one slot, or ``retune`` chooses them on each true channel.
        """
        if len(slots) == 1 or layouts.errors.retune:
            return None
        visible = dataclasses.replace(layouts, factor=None) if self.blind else layouts
        planned = np.array([slot.rates(self.system, visible) for slot in slots])
        return np.divide(in_turns(planned), planned, out=np.zeros_like(planned), where=planned > 0)


@dataclass(frozen=True)
class Slot:
    """Antennas and beamformers for R layouts: all of a scheme, or one of its time slots."""

    transmitter: Transmitter
    w: np.ndarray
    served: Sequence[np.ndarray] | None  # each layout's users in this slot, who get one message; None is all

    def rates(self, system: System, layouts: Layouts) -> np.ndarray:
        """The least rate of the users that it serves, without error; shape (R,)."""
        groups = layouts.groups if self.served is None else None
        each = rate(sinr(channel_of(system, layouts, self.transmitter), self.w, layouts.noise, groups))
        return np.array([row[self._users(r)].min() for r, row in enumerate(each)])

    def drawn_rates(self, system: System, layouts: Layouts, r: int, draws: int) -> np.ndarray:
        """The same for layout r in each draw of the errors; shape (draws,)."""
        layout, transmitter = layouts.part(r, r + 1), self.transmitter.part(r, r + 1)
        return rates_under_errors(
            system, layout, transmitter, self.w[r], range(draws), scoring=True, served=self._users(r)
        )

    def _users(self, r: int) -> np.ndarray | slice:
        return slice(None) if self.served is None else self.served[r]


def _renumber_groups(
    plugin: Plugin, layouts: Layouts
) -> tuple[Layouts, Callable[[np.ndarray, int], np.ndarray]]:
    """Number the groups in the order of their first users, so that a built-in search ignores their labels.

    Returns the renumbered layouts, and a function of (values, axis) that puts an axis over the groups back
    into the original order.
    """
    if layouts.groups is None or not plugin.traits.batched or not len(layouts):
        return layouts, lambda values, axis: values
    firsts = (layouts.groups[..., None] == np.arange(layouts.groups.max() + 1)).argmax(axis=1)
    numbers = firsts.argsort(axis=1).argsort(axis=1)
    ordered = dataclasses.replace(layouts, groups=np.take_along_axis(numbers, layouts.groups, axis=1))
    return ordered, lambda values, axis: np.stack(
        [row.take(own, axis=axis - (axis > 0)) for row, own in zip(values, numbers, strict=True)]
    )


def _checked_trace(
    algorithm: Plugin, designs: Designs, expected: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """Check that the solver's trace ends at ``expected``, the rate on the channel that the solver saw.

    Returns the trace with its final values replaced by ``rates``, the model's own score.
    """
    last = designs.iterations[:, None] - 1
    if last.max(initial=-1) < 0:
        return rates[:, None]
    trace = designs.trace[:, : last.max() + 1]
    if algorithm.traits.batched:  # the kernels leave out a user whom nothing reaches
        trace = trace * (expected[:, None] > 0)
    end = np.where(last >= 0, np.take_along_axis(trace, np.maximum(last, 0), axis=1), expected[:, None])
    wrong = ~(np.abs(end[:, 0] - expected) <= _TRACE_TOLERANCE) | ~np.isfinite(trace).all(axis=1)
    if wrong.any():
        raise InfeasibleDesign(
            f"{algorithm} returned a trace that ends at {end[wrong][0, 0]:.6f}, but the model scores its "
            f"design {expected[wrong][0]:.6f}. Trace finite values of problem.rate(), or nothing."
        )
    settled = (np.arange(trace.shape[1]) >= last) | (
        np.abs(trace - end) <= 2 * np.abs(end - expected[:, None])
    )
    return np.where(settled, rates[:, None], trace)
