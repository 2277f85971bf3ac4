"""The exact penalty method: an objective without constraints, which the kernels can solve for a warm start.

An objective that returns the slacks mᵢ of its constraints becomes value + c·Σᵢ min(mᵢ, 0).

An objective that is just infinitely bad below some rates has no slacks, and gives a search no gradient. But
it is a function of the rates alone, so its limits can be found by calling it on rates that no design has:

1. Begin with very high rates for the users, and with none for the eavesdroppers.
2. Lower each user's rate in turn, and raise each eavesdropper's, as far as the objective stays feasible.
3. Outside those limits, take the objective at the limits, less a steep penalty on the distance to them.
"""

import dataclasses

import numpy as np

from pinchcast.errors import PinchcastError
from pinchcast.model.design_view import trial_outcome
from pinchcast.model.objective import Objective
from pinchcast.model.outcome import Outcome, full_power, outcome_at
from pinchcast.model.rate import rate
from pinchcast.model.smoothing import SmoothObjective
from pinchcast.model.system import System
from pinchcast.model.users import Layouts

_LOWEST, _HIGHEST = 1e-9, 64.0  # bit/s/Hz; the range of the rates that are tried
_LEVELS, _ROUNDS = 64, 3  # a limit is sought among this many rates, each round between two of the last
_POWER_FRACTIONS = np.geomspace(1, 1e-8, 9)  # of the full power; the first feasible one is held
_NO_RATE = 1e-6  # bit/s/Hz
_SAFETY = 1e-3  # the penalty begins this fraction inside a limit
_STEEPNESS = 10.0  # the penalty for one bit, over what one more bit for all users is worth


def with_constraints_detected(system: System, layouts: Layouts) -> Layouts:
    """The layouts with an objective that says whether its function returns margins."""
    objective, first = layouts.objective, layouts.part(0, 1)
    if objective.form or not len(layouts):
        return layouts
    outcome = trial_outcome(system, first, np.ones((1, first.listeners)), full_power(system))
    constrained = objective.constrained or bool(objective.merits_and_margins(outcome)[1].size)
    return dataclasses.replace(layouts, objective=dataclasses.replace(objective, constrained=constrained))


def with_penalties(system: System, layout: Layouts, snr: np.ndarray) -> Objective | None:
    """The layout's objective with penalties; None if it has no limits, or if they cannot be found.

    ``snr`` (K,) is roughly what each user could have alone.
    """
    return _on_margins(system, layout, snr) if layout.objective.constrained else _on_rates(system, layout)


def _on_margins(system: System, layout: Layouts, snr: np.ndarray) -> Objective:
    """The units are measured at likely rates, and at the power that suits the objective best."""
    objective, fractions = layout.objective, np.append(_POWER_FRACTIONS, 0)
    typical = np.pad(snr / len(snr), (0, layout.listeners - len(snr)), constant_values=1)
    rates = rate(fractions[:, None] * typical)
    powers = np.maximum(fractions, fractions[-2]) * full_power(system)
    merits, margins = objective.merits_and_margins(outcome_at(system, layout, rates + _NO_RATE, powers))
    chosen = merits[:-1].argmax()
    smooth = SmoothObjective.around(objective, outcome_at(system, layout, rates[chosen], powers[chosen]))
    # A margin's unit is at most what it lacks without any rate, or it could pay to switch a user off.
    units = np.minimum(smooth.margin_units, np.where(margins[-1] < 0, -margins[-1], np.inf))

    def penalised(outcome: Outcome) -> np.ndarray:
        merits, margins = objective.merits_and_margins(outcome)
        return merits + _STEEPNESS * smooth.value_unit * np.minimum(margins / units, 0).sum(axis=-1)

    return Objective(objective.name, penalised, form=None)


def _on_rates(system: System, layout: Layouts) -> Objective | None:
    objective, K, rows = layout.objective, layout.users.shape[1], layout.receivers.users.shape[1]
    is_user = np.arange(rows) < K
    best, worst = np.where(is_user, _HIGHEST, _LOWEST), np.where(is_user, _LOWEST, _HIGHEST)

    def merits(rates: np.ndarray, power: np.ndarray) -> np.ndarray:
        return objective.merits(outcome_at(system, layout, rates, power))

    try:
        powers = _POWER_FRACTIONS * full_power(system)
        power = powers[np.isfinite(merits(np.tile(best, (len(powers), 1)), powers))][:1]
        if not len(power) or np.isfinite(merits(worst[None], power)):
            return None
        limits = best.copy()
        for row in range(rows):
            infeasible = worst[row]
            for _ in range(_ROUNDS):
                trials = np.tile(limits, (_LEVELS, 1))
                trials[:, row] = np.linspace(infeasible, limits[row], _LEVELS)
                first = np.isfinite(merits(trials, power)).argmax()
                infeasible, limits[row] = trials[max(first - 1, 0), row], trials[first, row]
        limits *= np.where(is_user, 1 + _SAFETY, 1 - _SAFETY)
        at_limits, above = merits(np.stack([limits, limits + is_user]), power)
    except PinchcastError:  # it has no value for some of these rates
        return None
    worth = abs(above - at_limits)
    steepness = _STEEPNESS * (worth if 0 < worth < np.inf else 1)
    edge = outcome_at(system, layout, limits, 0.0)

    def penalised(outcome: Outcome) -> np.ndarray:
        within = dataclasses.replace(
            outcome,
            rates=np.maximum(outcome.rates, edge.rates),
            group_rates=np.maximum(outcome.group_rates, edge.group_rates),
            leak_rates=np.minimum(outcome.leak_rates, edge.leak_rates),
        )
        # The logarithm counts too, or it could pay to switch off a user whose minimum rate is low.
        short = within.rates - outcome.rates + np.log((within.rates + _NO_RATE) / (outcome.rates + _NO_RATE))
        beyond = short.sum(axis=-1) + (outcome.leak_rates - within.leak_rates).sum(axis=-1)
        return objective.merits(within) - steepness * beyond

    return Objective(objective.name, penalised, form=None)
