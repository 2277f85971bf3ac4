"""One chunk of work: a plug-in designs, and the model checks and scores."""

import contextlib
import importlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from pinchcast.baselines.tdma import slot_of, slot_system
from pinchcast.config.job import Job
from pinchcast.config.plugins import Plugin
from pinchcast.errors import InfeasibleDesign, PinchcastError
from pinchcast.model.chain import completed, values_of
from pinchcast.model.channel import Fixed, Transmitter, channel_of, noise_units
from pinchcast.model.designs import Antennas, Design, Designs, Turns, no_positions
from pinchcast.model.draws import Stream
from pinchcast.model.knowledge import known, known_for_beamformer
from pinchcast.model.results import ArrayScores, Scores
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.simulation.checks import check_array, checked, checked_trace
from pinchcast.simulation.clock import Clock
from pinchcast.simulation.renumbering import Renumbering
from pinchcast.simulation.schemes import Fields, Simultaneous, TimeDivision, error_fields, for_array
from pinchcast.simulation.trials import try_plug_ins
from pinchcast.solvers.per_layout import as_fixed, repaired, solve_each
from pinchcast.solvers.plan import Beamformer, plan_for
from pinchcast.solvers.shared.robust import with_robust_beamformers
from pinchcast.solvers.shared.under_errors import holds_power


@dataclass(frozen=True)
class JobScorer:
    """Runs plug-ins and scores their designs. It is sent to workers, so it does not hold the job's users."""

    system: System
    shared: tuple[Plugin, ...]  # the channel, the objective and any own access scheme
    draws: int  # how many draws of the errors score a design

    @staticmethod
    def of(job: Job) -> "JobScorer":
        """The scorer for a job."""
        return JobScorer(job.system, job.single_plugins[1:], job.sampling.position_error_draws)

    def design(self, algorithm: Plugin, layouts: Layouts, *, audit: bool = True) -> Scores:
        """Run an algorithm on the layouts, and check and score its designs.

        ``audit`` checks that the algorithm gives the same answer twice.
        """
        system, visible = self.system, self._visible_layouts(algorithm, layouts)
        numbering, clock = Renumbering(algorithm, system, visible), self._clock(algorithm, layouts)
        given = self._system_for(algorithm)
        answer = self.ask(algorithm, numbering.layouts, audit, clock)
        own = numbering.restored(checked(algorithm, given, visible, answer))
        designs, seconds = self._for_band(algorithm, visible, own), clock.per_layout(len(layouts))
        fields = self._pass_fields(layouts, designs, has_own_filters=algorithm.origin.is_built_in)
        is_as_seen = visible is layouts and given is system and not layouts.errors.need_draws
        seen = fields["value"] if is_as_seen else values_of(given, visible, own)
        for role, own_layouts in layouts.by_role.items():
            fields[f"{role}s"] = own_layouts.users[..., :2]
            if system.user_height:
                fields[f"{role}_heights"] = own_layouts.users[..., 2]
        if layouts.eavesdroppers is not None:
            fields["eavesdropper_noise_dbm"] = layouts.eavesdroppers.noise_dbm
        return Scores(
            realization=layouts.first + np.arange(len(layouts)),
            noise_dbm=layouts.noise_dbm,
            groups=layouts.labels,
            positions=designs.positions,
            bound=self._pass_bound(layouts),
            trace=checked_trace(algorithm, given, visible, own, seen, fields["value"]),
            iterations=designs.iterations,
            stop=designs.stop,
            fallbacks=designs.fallbacks,
            seconds=seconds,
            **fields,
        )

    def baseline(self, baseline: Plugin, layouts: Layouts) -> ArrayScores:
        """Run and score a baseline: fixed antennas, one PASS design, or one for each time slot."""
        system, visible = self.system, self._visible_layouts(baseline, layouts)
        numbering, clock = Renumbering(baseline, system, visible), self._clock(baseline, layouts)
        answer = self.ask(baseline, numbering.layouts, audit=True, clock=clock)
        fields: Fields = {"bound": np.full(len(layouts), np.nan)}
        fields["certificate"] = np.full(layouts.noise_dbm.shape, np.nan)
        if isinstance(answer, Fixed):
            fields |= self._array_fields(baseline, answer, layouts, clock)
        elif isinstance(answer, Turns):
            one_message = slot_system(system)
            slots = [checked(baseline, one_message, visible, each) for each in answer.designs]
            positions = numbering.restored_axis(np.stack([each.positions for each in slots], axis=1), -3)
            w = numbering.restored_axis(np.stack([each.beamformer for each in slots], axis=-1), -1)
            fields["seconds"] = clock.per_layout(len(layouts))
            fields |= {"positions": positions, "fallbacks": sum(each.fallbacks for each in slots)}
            fields |= self._time_division_fields(layouts, positions, w)
        else:
            own = checked(baseline, self._system_for(baseline), visible, answer)
            own = self._for_band(baseline, visible, own)
            designs = numbering.restored(with_robust_beamformers(system, numbering.layouts, own))
            fields["seconds"] = clock.per_layout(len(layouts))
            fields |= {"positions": own.positions, "fallbacks": designs.fallbacks}
            fields |= self._pass_fields(layouts, designs)
        fields.pop("user_rates", None)
        return ArrayScores(**fields)

    def _array_fields(self, baseline: Plugin, fixed: Fixed, layouts: Layouts, clock: Clock) -> Fields:
        """The scores of fixed antennas, with their own w or else the best."""
        from pinchcast.solvers.general.multi_start import with_best_declared
        from pinchcast.solvers.shared.beamforming import optimised
        from pinchcast.theory.bounds import certificate, digital_bound

        system, own = self.system.with_plain_waveguides, fixed.beamformer
        if system.link == "uplink" and fixed.chains < fixed.points.shape[1]:
            raise InfeasibleDesign(
                f"{baseline} has phase shifters, but link=uplink needs a digital array: give it one RF "
                "chain for each antenna."
            )
        layouts = for_array(layouts, fixed)
        channel, seen = self._channels(layouts, fixed)
        fields: Fields = {}
        if own is None:
            numbering = Renumbering(baseline, system, layouts)
            found, weights = optimised(system, numbering.layouts, fixed, seen, layouts.seeds(Stream.BASELINE))
            designs, fields["certificate"] = numbering.restored(found), weights
            if not layouts.errors.retune:
                designs = with_robust_beamformers(system, known(layouts), designs, fixed)
        else:
            w = np.broadcast_to(own, (len(layouts), *own.shape[1:]))
            designs = completed(system, layouts, seen, Designs.exact(no_positions(len(w)), w))
            designs = with_best_declared(system, known(layouts), seen, designs)
        fields |= {"seconds": clock.per_layout(len(layouts)), "fallbacks": designs.fallbacks}
        check_array(baseline, system, layouts, fixed, designs.beamformer)
        form = layouts.objective.form
        if form and own is None and plan_for(system, layouts.objective, fixed).certifies:
            scaled = channel[..., : layouts.users.shape[1], :] * noise_units(system, layouts)
            fields["bound"] = form.at_rate(system, digital_bound(scaled, weights, layouts.groups))
            fields["certificate"] = certificate(weights, layouts.groups)
        return fields | self._fields(Simultaneous(fixed, designs), layouts, channel)

    def _clock(self, plugin: Plugin, layouts: Layouts) -> Clock:
        """Start a clock, after the slow imports that ``Problem.best_beamformer`` would make on first use."""
        if not plugin.traits.batched:
            importlib.import_module("pinchcast.solvers.shared.beamforming")
            if plan_for(self.system, layouts.objective).beamformer is not Beamformer.MAX_MIN:
                importlib.import_module("scipy.optimize")
        return Clock(plugin.traits.batched)

    def _system_for(self, plugin: Plugin) -> System:
        """A scheme that cannot design for a band is given the carrier alone."""
        return self.system.at_carrier if "band" in plugin.traits.lacks else self.system

    def _for_band(self, plugin: Plugin, visible: Layouts, designs: Designs) -> Designs:
        """Positions that were placed for the carrier get the best w on each subcarrier."""
        if self._system_for(plugin) is self.system:
            return designs
        from pinchcast.solvers.shared.beamforming import with_best_beamformers

        return designs.with_variables(with_best_beamformers(self.system, visible, designs.positions))

    def _channels(self, layouts: Layouts, transmitter: Transmitter) -> tuple[np.ndarray, np.ndarray]:
        """The true channel, and the one on which the beamformer and the decoding order are chosen."""
        channel = channel_of(self.system, layouts.receivers, transmitter)
        if (seen := known_for_beamformer(layouts)) is not layouts:
            return channel, channel_of(self.system, seen.receivers, transmitter)
        return channel, channel

    def _pass_fields(self, layouts: Layouts, designs: Designs, has_own_filters: bool = True) -> Fields:
        """The scores of PASS designs. With ``retune``, w is optimised again on a channel that was unknown.

        An uplink gets the MMSE filters, unless a search has fitted filters of its own to draws.
        """
        if layouts.errors.retune and known(layouts) is not layouts:
            from pinchcast.solvers.shared.beamforming import with_best_beamformers

            designs = with_best_beamformers(self.system, layouts, designs.positions, designs.shares)
        pinched = designs.pinched
        channel, seen = self._channels(layouts, pinched)
        whole = completed(self.system, layouts, seen, designs)
        if has_own_filters and known(layouts).errors.need_draws and not layouts.errors.retune:
            whole = whole.replace(beamformer=designs.beamformer)
        return self._fields(Simultaneous(pinched, whole), layouts, channel)

    def _time_division_fields(self, layouts: Layouts, positions: np.ndarray, w: np.ndarray) -> Fields:
        """The same for positions (R, slots, M, N) and beamformers (R, M, slots)."""
        if layouts.errors.retune and known(layouts) is not layouts:
            from pinchcast.solvers.shared.beamforming import with_best_beamformers

            served = layouts.turns()
            for r, j in np.ndindex(positions.shape[:2]):
                slot = slot_of(self.system, layouts.part(r, r + 1), served[j][r])
                (w[r, ..., j],) = with_best_beamformers(*slot, positions[r : r + 1, j]).beamformer
        scheme = TimeDivision(positions, w)
        fields = scheme.scores(self.system, layouts)
        return fields | error_fields(scheme, self.system, layouts, fields["value"], self.draws)

    def _fields(self, scheme: Simultaneous, layouts: Layouts, channel: np.ndarray) -> Fields:
        system, is_met = self.system, np.ones(len(layouts), bool)
        if holds_power(layouts) and len(layouts):
            scheme, is_met = scheme.at_outage_power(system, layouts)
        fields = scheme.scores(system, layouts, channel)
        fields["value"] = np.where(is_met, fields["value"], np.nan)
        if layouts.errors.outage_limit:
            fields["value_at_outage"] = scheme.values_at_outage(system, layouts, self.draws)
        return fields | error_fields(scheme, system, layouts, fields["value"], self.draws)

    def _pass_bound(self, layouts: Layouts) -> np.ndarray:
        """The bound on the least rate, as a bound on the objective; NaN where that is not proven."""
        from pinchcast.theory.bounds import pass_bound

        form = layouts.objective.form
        passive = all(each.traits.passive for each in self.shared if each.kind == "channel")
        if form is None or not passive or self.system.link == "uplink" or self.system.has_access_rule:
            return np.full(len(layouts), np.nan)
        return form.at_rate(self.system, pass_bound(self.system, layouts))

    def _visible_layouts(self, plugin: Plugin, layouts: Layouts) -> Layouts:
        """Check the plug-ins, and return the layouts with the channel that a design may see."""
        for each in (plugin, *self.shared):
            if each.origin.code_here() != each.code:
                raise PinchcastError(
                    f"A worker has other code for {each} than this command. Run it again if you just edited "
                    "the code; on a cluster, install the same version everywhere and restart the workers."
                )
        if len(layouts):
            try_plug_ins(self.system, layouts.part(0, 1))
        return known(layouts)

    def ask(self, plugin: Plugin, layouts: Layouts, audit: bool, clock: Clock | None = None) -> Any:
        """An algorithm's or a baseline's answer for the layouts. Only a baseline may give fixed antennas."""
        system = self._system_for(plugin)
        if not plugin.traits.batched:
            kinds = (Design,) if plugin.kind == "algo" else (Antennas, Design)
            untimed = clock.paused if clock else contextlib.nullcontext
            return solve_each(str(plugin), plugin.call, system, layouts, kinds, audit, untimed)
        layouts = plan_for(system, layouts.objective).relevant(layouts)
        answer = plugin.call(system, layouts)
        if isinstance(answer, Designs):
            return repaired(system, layouts, answer)
        return as_fixed(str(plugin), system, answer) if isinstance(answer, Antennas) else answer
