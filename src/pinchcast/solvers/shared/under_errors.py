"""What a design achieves on draws of the true channel (``model/uncertainty.py``).

A draw has a row for each of K users, E eavesdroppers and T targets, and a column for each of n inputs. A
design's variables are held in every draw, with two exceptions. With ``retune`` they are chosen again. The
least power adapts until the target rate is reached, unless an outage limit asks for one power for all draws.
"""

import dataclasses
import math
from collections.abc import Iterable, Iterator

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.chain import at_least_power, outcome_of
from pinchcast.model.channel import Transmitter
from pinchcast.model.designs import Variables
from pinchcast.model.draws import Stream
from pinchcast.model.objective import LeastPower
from pinchcast.model.outcome import Outcome
from pinchcast.model.system import System, watts
from pinchcast.model.uncertainty import Draws
from pinchcast.model.users import Layouts

# Of a design's own draws, those that choose among fitted designs, and those that set an outage's power.
CHOOSING, _FIRST_FOR_POWER = range(2**20, 2**20 + 256), 2**21
_DRAWS_FOR_POWER, _IN_OUTAGE = 2048, 40  # at least so many, and so many beyond the limit
_SAFETY = 1 + 1e-12  # keeps rounding from making a design infeasible


def holds_power(layouts: Layouts) -> bool:
    """Whether the objective is the outage-constrained least power."""
    errors = layouts.errors
    return isinstance(layouts.objective.form, LeastPower) and bool(errors.outage_limit) and not errors.retune


def outcomes_on(
    system: System,
    layout: Layouts,
    transmitter: Transmitter,
    design: Variables,
    channels: Iterable[np.ndarray],
) -> Iterator[Outcome]:
    """What one layout's design achieves on each batch of channels (S, K + E + T, n)."""
    for channel in channels:
        chosen = design if holds_power(layout) else at_least_power(system, layout, channel, design)
        if layout.errors.retune:
            chosen = _retuned(system, layout, transmitter, channel, chosen)
        yield outcome_of(system, layout, channel, chosen)


def outcomes_in(draws: Draws, transmitter: Transmitter, design: Variables) -> Iterator[Outcome]:
    """The same in some draws."""
    return outcomes_on(draws.system, draws.layout, transmitter, design, draws.channels(transmitter))


def rates_in(draws: Draws, transmitter: Transmitter, design: Variables) -> np.ndarray:
    """The least rate in each draw; shape (S,)."""
    return np.concatenate([each.rates.min(axis=-1) for each in outcomes_in(draws, transmitter, design)])


def merits_on(draws: Draws, transmitter: Transmitter, design: Variables) -> np.ndarray:
    """The merit in each draw; shape (S,). For the least power, it is the power that this draw needs."""
    layout = draws.layout
    layout = dataclasses.replace(layout, errors=dataclasses.replace(layout.errors, outage_limit=None))
    outcomes = outcomes_in(dataclasses.replace(draws, layout=layout), transmitter, design)
    return np.concatenate([layout.objective.merits(each) for each in outcomes])


def at_outage(merits: np.ndarray, limit: float) -> np.ndarray:
    """What all but the share ``limit`` of the draws (..., S) reach.

    A new draw is below the k-th lowest of S draws with the probability k/(S + 1).
    """
    return np.sort(merits)[..., max(1, round(limit * (merits.shape[-1] + 1))) - 1]


def at_outage_power(
    system: System, layout: Layouts, transmitter: Transmitter, design: Variables
) -> Variables | None:
    """The design at the least power that meets the outage limit on its own draws; None if no power does."""
    limit, access = layout.errors.outage_limit or 1, access_of(system)
    numbers = range(_FIRST_FOR_POWER, _FIRST_FOR_POWER + max(_DRAWS_FOR_POWER, math.ceil(_IN_OUTAGE / limit)))
    needed_dbm = -at_outage(merits_on(Draws(system, layout, numbers), transmitter, design), limit)
    if not np.isfinite(needed_dbm):
        return None
    return access.attenuated(design, np.array(access.power(design) / watts(needed_dbm) / _SAFETY))


def _retuned(
    system: System, layout: Layouts, transmitter: Transmitter, channel: np.ndarray, held: Variables
) -> Variables:
    """For each channel (S, K + E + T, n), the better of the ``held`` design and one optimised on it."""
    from pinchcast.solvers.shared.beamforming import optimised

    seeds, batch = layout.seeds(Stream.SOLVER).repeat(len(channel)), channel.shape[:1]
    found = Variables.of(optimised(system, layout, transmitter, channel, seeds).designs)
    both = [each.for_batch(system, batch) for each in (held, found.replace(**vars(held.pinched)))]
    kept = np.greater(*(layout.objective.merits(outcome_of(system, layout, channel, each)) for each in both))
    fields = [name for name, values in vars(both[0]).items() if values is not None]
    better = {key: np.where(kept, *(getattr(each, key).T for each in both)).T.copy() for key in fields}
    return Variables(**better)
