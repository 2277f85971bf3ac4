"""Monte Carlo rates under the layouts' errors, and robust beamforming by sample average approximation.

The errors are Gaussian, in the positions of the antennas and the users. A draw is one Monte Carlo sample of
them, and gives a channel with a row for each of K users and E eavesdroppers, and a column for each of n
inputs. R counts layouts, S draws and G groups.

A robust beamformer maximises the mean of the least rate over one set of draws. It replaces the given
beamformer only if it is also better on a second set, to which it was not fitted.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from pinchcast.model.chain import at_least_power, outcome_of
from pinchcast.model.channel import Transmitter, noise_units
from pinchcast.model.designs import Variables, no_positions
from pinchcast.model.draws import Stream
from pinchcast.model.outcome import Outcome
from pinchcast.model.system import System
from pinchcast.model.uncertainty import sampled_channels
from pinchcast.model.users import Layouts

# Of a design's own draws, those that it is fitted to, and those that choose among fitted designs.
FITTING, CHOOSING = range(256), range(2**20, 2**20 + 256)


def rates_under_errors(
    system: System, layout: Layouts, transmitter: Transmitter, design: Variables, draws: range
) -> np.ndarray:
    """One layout's least rate in each of a design's own draws, which never score it; shape (len(draws),)."""
    channels = sampled_channels(system, layout, transmitter, draws, scoring=False)
    outcomes = outcomes_on(system, layout, transmitter, design, channels)
    return np.concatenate([each.rates.min(axis=-1) for each in outcomes])


def outcomes_on(
    system: System,
    layout: Layouts,
    transmitter: Transmitter,
    design: Variables,
    channels: Iterable[np.ndarray],
) -> Iterator[Outcome]:
    """What one layout's design achieves on each batch of channels (S, K + E, n).

    Its beamformer and its decoding order stay as they are, unless the layout's errors ask to ``retune`` them.
    Each channel then gets a new beamformer, unless the held one is better.
    """
    for channel in channels:
        chosen = at_least_power(system, layout, channel, design)
        if layout.errors.retune:
            chosen = _retuned(system, layout, transmitter, channel, chosen)
        yield outcome_of(system, layout, channel, chosen)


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
    return Variables(
        **{key: np.where(kept, *(getattr(each, key).T for each in both)).T.copy() for key in fields}
    )


def robust_beamformers(
    system: System, layouts: Layouts, transmitter: Transmitter, w: np.ndarray
) -> np.ndarray:
    """Beamformers with a higher mean rate than w, where the layouts ask for robustness and one is found.

    Both w and the result are (R, n) or (R, n, G), in √W.
    """
    if not layouts.errors.robust:
        return w
    w, layouts = w.copy(), layouts.without_others()
    for r in range(len(layouts)):
        w[r] = _robust_w(system, layouts.part(r, r + 1), transmitter.part(r, r + 1), w[r])
    return w


def _robust_w(system: System, layout: Layouts, transmitter: Transmitter, w: np.ndarray) -> np.ndarray:
    from pinchcast.solvers.fast.max_min import robust_beamformer

    draws = np.concatenate(list(sampled_channels(system, layout, transmitter, FITTING, scoring=False)))
    scaled, root = draws * noise_units(system, layout), math.sqrt(system.power)
    seed = layout.seeds(Stream.SOLVER)
    fitted = robust_beamformer(system, transmitter, scaled, layout.labels[0], w / root, seed)
    unseen = np.concatenate(list(sampled_channels(system, layout, transmitter, CHOOSING, scoring=False)))
    both = np.stack([w, fitted * root])
    rates = outcome_of(system, layout, unseen, Variables(no_positions(2), both[:, None])).rates
    return both[rates.min(axis=-1).mean(axis=-1).argmax()]
