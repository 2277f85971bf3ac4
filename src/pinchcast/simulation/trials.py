"""Tries a user's own channel, objective and access scheme before a search relies on them.

The search and the scorer call each of them with different batches, and must get the same answers. So each is
asked about one batch twice, and then about a part of that batch.
"""

from collections.abc import Callable

import numpy as np

from pinchcast.errors import PinchcastError
from pinchcast.model.access import ByRule, access_of
from pinchcast.model.access.scheme import Reception
from pinchcast.model.answers import checked_array
from pinchcast.model.design_view import trial_outcome
from pinchcast.model.links import Channel, Sites
from pinchcast.model.objective import Constrained, Objective
from pinchcast.model.outcome import WHEN_EMPTY, Outcome, full_power
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.model.variables.declared import sampled

_TRIALS = 12  # designs in the batch of an objective or an access scheme
_TRIAL_RATES, _LEAKS_LOWER, _HIGHEST_TRIAL_SNR = (0.1, 25.0), 10, 1e3
_ROUNDING = 1e-5  # relative to the largest answer; it allows for single precision


def try_plug_ins(system: System, layout: Layouts) -> None:
    """Raise a ``PinchcastError`` if one of them cannot be trusted on this layout."""
    if isinstance(channel := layout.receivers.factor, Channel):
        _try_channel(channel, layout)
    if layout.objective.form is None:
        _try_objective(system, layout)
    if isinstance(access := access_of(system), ByRule):
        _try_access(access, layout)


def _try_channel(channel: Channel, layout: Layouts) -> None:
    system, users = channel.system, layout.receivers.users[0]
    count = 64 + len(users)  # so that a function cannot mix up the two axes
    m = np.arange(count) % system.M
    x = system.starts[m] + np.linspace(0, system.length, count)
    antennas = Sites(np.column_stack([x, system.waveguide_y[m], system.waveguide_h[m]]), m)
    _require_repeatable(
        f"channel={channel.name}",
        lambda which: channel(layout.first, users, antennas.part(which)).T,
        "it gave one link two values in two equal calls. Sample only from links.rng",
        "it gave one link two values, depending on how many antennas were passed. Sample all random "
        "numbers first, with array sizes that do not depend on the number of antennas. For fading, start "
        "from pinchcast.channels.rician.factor(links)",
    )


def _try_objective(system: System, layout: Layouts) -> None:
    """The rates rise from one design to the next."""
    objective, rising = layout.objective, np.geomspace(*_TRIAL_RATES, _TRIALS)[:, None]
    rates = rising * np.random.default_rng(0).uniform(0.8, 1, (_TRIALS, layout.listeners))
    rates[:, layout.users.shape[1] :] /= _LEAKS_LOWER
    outcome = trial_outcome(system, layout, rates, full_power(system))
    _check_margins(objective, outcome)
    _require_repeatable(
        f"objective={objective.name}",
        lambda which: np.column_stack(objective.merits_and_margins(outcome.part(which))),
        "the same designs got two values. Use no random numbers, and keep no state",
        "a design's value changed with the other designs in the batch. Reduce only over the last axis, and "
        "use no random numbers",
    )


def _try_access(access: ByRule, layout: Layouts) -> None:
    system, falling = access.system, np.geomspace(_HIGHEST_TRIAL_SNR, 1, _TRIALS)[:, None, None]
    snr = np.random.default_rng(0).uniform(0.1, 1, (_TRIALS, layout.listeners, system.beam_count)) * falling
    values = sampled(system, np.random.default_rng(0), _TRIALS) if system.declared else np.zeros((_TRIALS, 0))
    _require_repeatable(
        f"access={system.access}",
        lambda which: access.rates(Reception(snr[which], layout.labels[0], system, declared=values[which])),
        "the same designs got other rates. Use no random numbers, and keep no state",
        "a design got other rates in another batch. Count the axes from the end, as in snr[..., 0]",
    )


def _require_repeatable(
    who: str, answers: Callable[[slice], np.ndarray], if_twice: str, if_part: str
) -> None:
    """``answers`` has a row for each member of the batch in a slice. The two texts name the likely causes."""
    first = answers(slice(None))
    allowed = _ROUNDING * np.abs(first).max(axis=0, initial=0, where=np.isfinite(first))
    for which, cause in ((slice(None), if_twice), (slice(None, 1, -3), if_part)):
        again = answers(which)
        if again.shape != first[which].shape or not np.allclose(again, first[which], 0, allowed):
            raise PinchcastError(f"{who} is not repeatable: {cause}.")


def _check_margins(objective: Objective, outcome: Outcome) -> None:
    """Refuse margins that can never be negative, since their constraint would have no effect."""
    with np.errstate(all="ignore"):
        answer, who = objective.function(outcome), f"objective={objective.name}"
    if not isinstance(answer, Constrained):
        return
    if not checked_array(f"{who}, for its margins,", answer.margins).size:
        raise PinchcastError(
            f"{who} returned empty margins, so nothing is constrained. {WHEN_EMPTY} "
            "Set that key, or return the value without Constrained."
        )
    if np.asarray(answer.margins).dtype == bool:
        raise PinchcastError(
            f"{who} returned True or False as margins, but a margin is a number that is negative where "
            "its constraint is violated. For rates >= 6, write rates - 6; for power <= 1, 1 - power."
        )
