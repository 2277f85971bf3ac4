"""Warm starts that keep the system, and solve it for a simpler objective.

``applies`` says which problems try one, and ``problems`` builds the simpler problem. ``plan.unsupported``
names the part of a problem that no compiled kernel knows. The ``form`` of a user's own objective is None.
"""

import dataclasses
import functools
from collections.abc import Iterator, Sequence

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.channel import channel_of
from pinchcast.model.design_view import with_design_held
from pinchcast.model.designs import Designs
from pinchcast.model.objective import LeastPower, MaxMin, Objective, WeightedSum, per_group
from pinchcast.model.rate import rate
from pinchcast.model.users import Layouts
from pinchcast.objectives import power, sum_rate
from pinchcast.solvers.plan import Plan
from pinchcast.solvers.warm_starts.base import ONLY_LOWER_POWER, OnChannel, Original, Simpler, WarmStart
from pinchcast.solvers.warm_starts.penalties import with_penalties


class MaxMinRate(WarmStart):
    """The best least rate, without eavesdroppers, targets and constraints."""

    def applies(self, plan: Plan) -> bool:
        form = plan.objective.form
        if plan.unsupported is None:
            # For secrecy and the least power, it is a poor start that is not worth a search for positions.
            sums_groups = form is None or (isinstance(form, WeightedSum) and not form.secret)
            return sums_groups or (plan.given is not None and form != MaxMin())
        if plan.unsupported == "targets":  # a plug-in may fail without them, so ``NoTargets`` does not apply
            return form is None
        return plan.unsupported in ("combining", "design", "objective.floor", "margins") and form != MaxMin()

    def problems(self, original: Original) -> Iterator[Simpler]:
        """Groups are numbered by their first users, as in a job for max-min, unless division binds them."""
        if original.system.divided:
            yield original.serving(np.arange(original.system.G), Objective())
        else:
            messages = np.array(list(dict.fromkeys(original.layout.labels[0])))
            yield original.serving(messages, Objective()).replace(warm_starts=ONLY_LOWER_POWER)

    def prepare(self, layouts: Layouts, originals: Sequence[Original]) -> None:
        """Each simpler problem keeps all users of its layout, so only their groups need to be joined."""
        problems = [next(self.problems(each)) for each in originals]
        groups = None if layouts.groups is None else np.vstack([each.layout.labels for each in problems])
        users = layouts.only(np.vstack([each.receivers for each in problems]))
        together = dataclasses.replace(users, groups=groups, objective=Objective())
        designs = originals[0].solver(problems[0].replace(layout=together))
        originals[0].solved.update({each.key: designs[r : r + 1] for r, each in enumerate(problems)})


class FewerGroups(WarmStart):
    """User selection: the sum rate of the best group for each RF chain, with the other groups off."""

    def applies(self, plan: Plan) -> bool:
        form = plan.objective.form
        may_drop_groups = form is None or (isinstance(form, WeightedSum) and not form.floor)
        is_downlink = plan.system.link == "downlink"
        return plan.unsupported in (None, "design", "margins") and may_drop_groups and is_downlink

    def problems(self, original: Original) -> Iterator[Simpler]:
        system, form = original.system, original.layout.objective.form
        has_one_beam = access_of(system).directions == 1  # all chains then serve the same group
        snr = original.snr.sum(axis=-1, keepdims=True) if has_one_beam else original.snr
        if snr.shape[1] < system.G:
            weights = np.broadcast_to((isinstance(form, WeightedSum) and form.weights) or 1.0, system.G)
            chosen = best_groups(original.layout.labels[0], snr, weights)
            yield original.serving(chosen, _sum_rate(tuple(weights[chosen].tolist())))


class Penalties(WarmStart):
    """The penalty method: the objective with steep penalties in place of its constraints."""

    def applies(self, plan: Plan) -> bool:
        is_plain_plug_in = plan.unsupported is None and plan.objective.form is None
        return is_plain_plug_in or plan.unsupported in ("objective.floor", "margins")

    def problems(self, original: Original) -> Iterator[Simpler]:
        if penalised := with_penalties(original.system, original.layout, original.user_snr):
            yield original.changed(penalised).replace(warm_starts=ONLY_LOWER_POWER)


class HeldDesign(WarmStart):
    """The objective with a fixed design and fixed variables to read, so that the kernels can call it."""

    def applies(self, plan: Plan) -> bool:
        return plan.unsupported == "design"

    def problems(self, original: Original) -> Iterator[Simpler]:
        held = original.changed(with_design_held(original.system, original.layout))
        penalised = with_penalties(held.system, held.layout, original.user_snr)
        yield original.changed(penalised or held.layout.objective)


class GivenPositions(WarmStart):
    """The positions that the objective names, with their best beamformer. It needs no simpler problem."""

    def applies(self, plan: Plan) -> bool:
        return plan.given is None and plan.objective.reads_design and plan.objective.warm_start is not None

    def problems(self, original: Original) -> Iterator[Simpler]:
        yield from ()

    def designs(self, original: Original) -> Iterator[OnChannel]:
        from pinchcast.solvers.shared.beamforming import with_best_beamformers

        system, layout = original.system, original.layout
        design = with_best_beamformers(system, layout, np.array([layout.objective.warm_start]))
        yield design, channel_of(system, layout.receivers, design.pinched)


class EqualRates(WarmStart):
    """One rate for all groups: the highest target rate of the least power, or the lowest minimum rate."""

    def applies(self, plan: Plan) -> bool:
        return plan.unsupported in ("objective.rate", "objective.floor")

    def problems(self, original: Original) -> Iterator[Simpler]:
        match original.layout.objective.form:
            case WeightedSum(weights, minimum_rates):
                yield original.changed(_sum_rate(weights, float(np.min(minimum_rates))))
            case LeastPower(target_rates):
                yield original.changed(least_power(float(np.max(target_rates))))


class MinimumRates(WarmStart):
    """The least power for the minimum rates, raised to Pt. It finds a feasible design where few exist."""

    LEAST_RATE = 1e-6  # bit/s/Hz; it stands for a minimum rate of 0

    def applies(self, plan: Plan) -> bool:
        form, system = plan.objective.form, plan.system
        has_minimum_rates = isinstance(form, WeightedSum) and bool(form.floor) and system.G > 1
        chooses_powers = system.link == "downlink" or system.power_control
        return has_minimum_rates and chooses_powers and plan.given is not None

    def problems(self, original: Original) -> Iterator[Simpler]:
        objective = original.layout.objective
        assert isinstance(objective.form, WeightedSum)
        rates = np.maximum(objective.form.floor, self.LEAST_RATE).tolist()
        yield original.changed(dataclasses.replace(least_power(rates), constrained=objective.constrained))

    def mapped_back(self, original: Original, simpler: Simpler, design: Designs, H: np.ndarray) -> Designs:
        access = access_of(original.system)
        return access.attenuated(design, access.load(design))


def best_groups(groups: np.ndarray, snr: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """One group for each RF chain, with the highest weighted sum of rates. ``snr`` is (receivers, chains)."""
    from scipy.optimize import linear_sum_assignment

    group_snr = np.array([snr[np.flatnonzero(groups == group)].min(axis=0) for group in range(len(weights))])
    return linear_sum_assignment(weights[:, None] * rate(group_snr), maximize=True)[0]


def least_power(target_rate: float | list[float]) -> Objective:
    """The objective of the least power at which every group has this rate, or its own."""
    function = functools.partial(power.value, rate=target_rate)
    return Objective("power", function, LeastPower(per_group(target_rate)), lower_is_better=True)


def _sum_rate(weights: tuple[float, ...] | None, minimum_rate: float = 0.0) -> Objective:
    function = functools.partial(sum_rate.value, weights=list(weights or ()) or None, floor=minimum_rate)
    return Objective("sum_rate", function, WeightedSum(weights, minimum_rate))
