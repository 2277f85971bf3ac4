"""One chunk of work: a plug-in designs, and the model checks and scores."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinchcast.baselines.tdma import slot_of
from pinchcast.config.job import Job
from pinchcast.config.plugins import Plugin
from pinchcast.errors import InfeasibleDesign, PinchcastError
from pinchcast.model.access import settled, values_of
from pinchcast.model.channel import Fixed, Pinched, channel_of, noise_units
from pinchcast.model.coverage import Room
from pinchcast.model.designs import Antennas, Design, Designs, Turns
from pinchcast.model.draws import Stream
from pinchcast.model.feasibility import beamformer_fault, combining_fault, position_fault, superposition_fault
from pinchcast.model.links import Channel
from pinchcast.model.margins import margins
from pinchcast.model.objective import LeastPower, MaxMin, is_max_min
from pinchcast.model.rate import user_rates
from pinchcast.model.results import ArrayScores, Scores
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.simulation.clock import Clock
from pinchcast.simulation.schemes import Fields, Scheme, Simultaneous, TimeDivision, under_errors
from pinchcast.solvers.per_layout import as_fixed, repaired, solve_each
from pinchcast.solvers.shared.under_errors import robust_beamformers

_TRACE_TOLERANCE = 1e-5  # between a trace's end and the model's value; relative for values above 1


@dataclass(frozen=True)
class Scorer:
    """Runs plug-ins and scores their designs. It is sent to workers, so it does not hold the job's users."""

    system: System
    channel: Plugin
    objective: Plugin
    blind: bool  # csi=los: designs see line of sight in place of the true channel
    draws: int  # how many draws of the errors score a design

    @staticmethod
    def of(job: Job) -> "Scorer":
        """The scorer for a job."""
        return Scorer(job.system, job.channel, job.objective, job.blind, job.sampling.position_error_draws)

    def design(
        self, algorithm: Plugin, layouts: Layouts, *, audit: bool = True, with_margins: bool = False
    ) -> Scores:
        """Run an algorithm on the layouts, and check and score its designs.

        ``audit`` checks that the algorithm gives the same answer twice. ``with_margins`` adds, for a single
        layout, how much position error a max-min design tolerates.
        """
        system, visible = self.system, self._visible_layouts(algorithm, layouts)
        ordered, restore_order = _renumber_groups(algorithm, visible)
        clock = Clock(algorithm.traits.batched)
        designs = _checked(algorithm, system, ordered, self.ask(algorithm, ordered, (Design,), audit))
        seconds = clock.per_layout(len(layouts))
        scheme = self._simultaneous(
            layouts, visible, designs.positions, restore_order(designs.beamformer, -1)
        )
        fields = self._fields(scheme, layouts)
        expected = values_of(system, ordered, designs.positions, designs.beamformer) if self.blind else None
        if with_margins and len(layouts) == 1 and _is_plain(system, layouts):
            found = margins(Room(system, layouts, designs.positions[0], scheme.w[0]))
            fields["user_margin_mm"], fields["position_margin_mm"] = 1e3 * np.array(
                [[found.user], [found.position]]
            )
        if layouts.eavesdroppers is not None:
            fields["eavesdroppers"] = layouts.eavesdroppers.users
        return Scores(
            realization=layouts.first + np.arange(len(layouts)),
            users=layouts.users,
            noise_dbm=layouts.noise_dbm,
            groups=layouts.labels,
            positions=designs.positions,
            bound=self._pass_bound(layouts),
            trace=_checked_trace(algorithm, system, ordered, designs, expected, fields["value"]),
            iterations=designs.iterations,
            stop=designs.stop,
            fallbacks=designs.fallbacks,
            seconds=seconds,
            **fields,
        )

    def baseline(self, baseline: Plugin, layouts: Layouts) -> ArrayScores:
        """Run and score a baseline: fixed antennas, one PASS design, or one for each time slot."""
        system, visible = self.system, self._visible_layouts(baseline, layouts)
        ordered, restore_order = _renumber_groups(baseline, visible)
        clock = Clock(baseline.traits.batched)
        answer = self.ask(baseline, ordered, (Antennas, Design), audit=True)
        if isinstance(answer, Fixed):
            return self._array(baseline, answer, layouts, visible, clock)
        scheme: Scheme
        if isinstance(answer, Turns):
            one_message = dataclasses.replace(system, G=1, link="downlink")
            slots = [_checked(baseline, one_message, ordered, each) for each in answer.designs]
            positions = restore_order(np.stack([each.positions for each in slots], axis=1), 1)
            w = restore_order(np.stack([each.beamformer for each in slots], axis=-1), -1)
            seconds, scheme = clock.per_layout(len(layouts)), self._time_division(layouts, positions, w)
        else:
            slots = [_checked(baseline, system, ordered, answer)]
            positions, users_only = slots[0].positions, dataclasses.replace(ordered, eavesdroppers=None)
            w = restore_order(
                robust_beamformers(system, users_only, Pinched(positions), slots[0].beamformer), -1
            )
            seconds, scheme = (
                clock.per_layout(len(layouts)),
                self._simultaneous(layouts, visible, positions, w),
            )
        fields = self._fields(scheme, layouts)
        fields.pop("user_rates", None)
        return ArrayScores(
            positions=positions,
            bound=np.full(len(layouts), np.nan),
            certificate=np.full(layouts.noise_dbm.shape, np.nan),
            fallbacks=np.sum([each.fallbacks for each in slots], axis=0),
            seconds=seconds,
            **fields,
        )

    def _array(
        self, baseline: Plugin, fixed: Fixed, layouts: Layouts, visible: Layouts, clock: Clock
    ) -> ArrayScores:
        """Optimise w for fixed antennas. They have no placement error."""
        from pinchcast.solvers.shared.beamforming import optimised
        from pinchcast.theory.bounds import certificate, digital_bound

        system, errors = self.system, dataclasses.replace(layouts.errors, position=0.0)
        if system.link == "uplink" and fixed.chains < fixed.points.shape[1]:
            raise InfeasibleDesign(f"{baseline} has phase shifters, but link=uplink needs a digital array.")
        layouts, visible = (dataclasses.replace(each, errors=errors) for each in (layouts, visible))
        channel = channel_of(system, layouts.receivers, fixed)
        sees_only_los = self.blind and not errors.retune
        seen = channel_of(system, visible.receivers, fixed) if sees_only_los else channel
        ordered, restore_order = _renumber_groups(baseline, visible if sees_only_los else layouts)
        found = optimised(system, ordered, fixed, seen, layouts.seeds(Stream.BASELINE))
        w = restore_order(found.w, -1)
        if errors and not errors.retune:
            w = robust_beamformers(system, dataclasses.replace(visible, eavesdroppers=None), fixed, w)
        seconds = clock.per_layout(len(layouts))
        if fault := beamformer_fault(system, w, channel.shape[-1], _has_power_limit(system, layouts)):
            raise InfeasibleDesign(f"{baseline} returned a design that is not feasible: {fault}.")
        bound, proof = np.full(len(layouts), np.nan), found.weights
        if (form := layouts.objective.form) and is_max_min(system, layouts.objective):
            scaled = channel[:, : layouts.users.shape[1]] * noise_units(system, layouts)
            bound = form.at_rate(system, digital_bound(scaled, found.weights, layouts.groups))
            proof = certificate(found.weights, layouts.groups)
        scheme = Simultaneous(fixed, w)
        fields = scheme.scores(system, layouts, channel)
        fields |= under_errors(scheme, system, layouts, fields["value"], self.draws)
        del fields["user_rates"]
        return ArrayScores(
            bound=bound, certificate=proof, fallbacks=found.fallbacks, seconds=seconds, **fields
        )

    def _fields(self, scheme: Scheme, layouts: Layouts) -> Fields:
        fields = scheme.scores(self.system, layouts)
        return fields | under_errors(scheme, self.system, layouts, fields["value"], self.draws)

    def _pass_bound(self, layouts: Layouts) -> np.ndarray:
        """The bound on the least rate, as a bound on the objective; NaN where that is not proven."""
        from pinchcast.theory.bounds import pass_bound

        form = layouts.objective.form
        if form is None or not self.channel.traits.passive or self.system.link == "uplink":
            return np.full(len(layouts), np.nan)
        return form.at_rate(self.system, pass_bound(self.system, layouts))

    def _visible_layouts(self, plugin: Plugin, layouts: Layouts) -> Layouts:
        """Check the plug-ins, and return the layouts with the channel that a design may see."""
        for each in (plugin, self.channel, self.objective):
            if each.code_here() != each.code:
                raise PinchcastError(
                    f"A worker has other code for {each} than this command. Run it again if you just edited "
                    "the code; on a cluster, install the same version everywhere and restart the workers."
                )
        receivers = layouts.receivers
        if isinstance(receivers.factor, Channel) and len(layouts):
            receivers.factor.check_repeatable(layouts.first, receivers.users[0])
        return dataclasses.replace(layouts, factor=None) if self.blind else layouts

    def ask(self, plugin: Plugin, layouts: Layouts, kinds: tuple[type, ...], audit: bool) -> Any:
        """A plug-in's answer for the layouts. For each layout, it must return one of the ``kinds``."""
        if not plugin.traits.batched:
            return solve_each(str(plugin), plugin.call, self.system, layouts, kinds, audit)
        if not layouts.objective.reads_leaks:
            layouts = dataclasses.replace(layouts, eavesdroppers=None)
        answer = plugin.call(self.system, layouts)
        if isinstance(answer, Designs):
            return repaired(self.system, layouts, answer)
        return as_fixed(str(plugin), answer) if isinstance(answer, Antennas) else answer

    def _simultaneous(
        self, layouts: Layouts, visible: Layouts, positions: np.ndarray, w: np.ndarray
    ) -> Simultaneous:
        """Pair antennas with w. Under csi=los with retune, w is optimised again on the true channel."""
        if self.blind and layouts.errors.retune:
            from pinchcast.solvers.shared.beamforming import tuned

            w = tuned(self.system, layouts, positions).beamformer
        elif self.system.link == "uplink":
            w = settled(self.system, visible, channel_of(self.system, visible, Pinched(positions)), w)
        return Simultaneous(Pinched(positions), w)

    def _time_division(self, layouts: Layouts, positions: np.ndarray, w: np.ndarray) -> TimeDivision:
        """The same for each time slot."""
        served = layouts.turns()
        for r, j in np.ndindex(positions.shape[:2]) if self.blind and layouts.errors.retune else ():
            from pinchcast.solvers.shared.beamforming import tuned

            slot = slot_of(self.system, layouts.part(r, r + 1), served[j][r])
            (w[r, :, j],) = tuned(*slot, positions[r : r + 1, j]).beamformer
        return TimeDivision(positions, w, self.blind)


def _is_plain(system: System, layouts: Layouts) -> bool:
    """Whether the job is max-min on the downlink, with interference treated as noise."""
    return isinstance(layouts.objective.form, MaxMin) and system.link == "downlink" and not system.superposed


def _has_power_limit(system: System, layouts: Layouts) -> bool:
    return system.link == "downlink" and not isinstance(layouts.objective.form, LeastPower)


def _checked(plugin: Plugin, system: System, layouts: Layouts, designs: Designs) -> Designs:
    positions, w = np.sort(designs.positions, axis=-1), designs.beamformer
    if (
        fault := position_fault(system, positions)
        or beamformer_fault(system, w, system.M, _has_power_limit(system, layouts))
        or combining_fault(system, w)
        or superposition_fault(system, w)
    ):
        raise InfeasibleDesign(f"{plugin} returned a design that is not feasible: {fault}.")
    return dataclasses.replace(
        designs, positions=np.clip(positions, system.feeds[:, None], system.ends[:, None])
    )


def _renumber_groups(
    plugin: Plugin, layouts: Layouts
) -> tuple[Layouts, Callable[[np.ndarray, int], np.ndarray]]:
    """Number the groups in the order of their first users, so that a built-in search ignores their labels.

    Returns the renumbered layouts, and a function of (values, axis) that puts an axis over the groups back
    into the original order. An objective that may tell the groups apart keeps their numbers.
    """
    alike = isinstance(layouts.objective.form, MaxMin | LeastPower)
    if layouts.groups is None or not (alike and plugin.traits.batched and len(layouts)):
        return layouts, lambda values, axis: values
    firsts = (layouts.groups[..., None] == np.arange(layouts.groups.max() + 1)).argmax(axis=1)
    numbers = firsts.argsort(axis=1).argsort(axis=1)
    ordered = dataclasses.replace(layouts, groups=np.take_along_axis(numbers, layouts.groups, axis=1))
    return ordered, lambda values, axis: np.stack(
        [row.take(own, axis=axis - (axis > 0)) for row, own in zip(values, numbers, strict=True)]
    )


def _checked_trace(
    algorithm: Plugin,
    system: System,
    visible: Layouts,
    designs: Designs,
    expected: np.ndarray | None,
    values: np.ndarray,
) -> np.ndarray:
    """Check that the solver's trace ends at its design's value, and end it at the model's own ``values``.

    ``expected`` is the value on the channel that the solver saw, if that is not the true one. A trace of
    rates is converted, where the objective follows from the rate. NaN marks an infeasible design.
    """
    last, form = designs.iterations[:, None] - 1, visible.objective.form
    if last.max(initial=-1) < 0:
        return values[:, None]
    expected = (values if expected is None else expected)[:, None]
    trace = designs.trace[:, : last.max() + 1]

    def end_of(trace: np.ndarray) -> np.ndarray:
        return np.where(last >= 0, np.take_along_axis(trace, np.maximum(last, 0), axis=1), expected)

    def agrees(trace: np.ndarray, value: np.ndarray) -> np.ndarray:
        return np.abs(end_of(trace) - value) <= _TRACE_TOLERANCE * (
            1 if form else np.maximum(1, np.abs(value))
        )

    of_rates = np.zeros(last.shape, bool)
    if form and is_max_min(system, visible.objective):
        rates = expected
        if not isinstance(form, MaxMin):
            rates = user_rates(system, visible, designs.positions, designs.beamformer).min(axis=1)[:, None]
        if algorithm.traits.batched:  # the kernels leave out a user whom nothing reaches
            trace = trace * (rates > 0)
        of_rates = agrees(trace, rates)
        trace = np.where(of_rates, form.at_rate(system, trace), trace)
    trace = np.where(np.isfinite(trace), trace, np.nan)
    wrong = ~(of_rates | agrees(trace, expected) | np.isnan(expected))[:, 0]
    if isinstance(form, MaxMin):
        wrong |= np.isnan(trace).any(axis=1)
    if wrong.any():
        raise InfeasibleDesign(
            f"{algorithm} returned a trace that ends at {end_of(trace)[wrong][0, 0]:.6f}, but the model "
            f"scores its design {expected[wrong][0, 0]:.6f}. "
            "Trace finite values of problem.value(), or nothing."
        )
    end = end_of(trace)
    at_end = (np.arange(trace.shape[1]) >= last) | (np.abs(trace - end) <= 2 * np.abs(end - expected))
    return np.where(at_end | np.isnan(expected), values[:, None], trace)
