"""Monte Carlo rates under the layouts' errors, and robust beamforming by sample average approximation.

A robust beamformer is fitted to the mean rate over one set of draws of the errors. It replaces the given
beamformer only if it is also better on a second set, to which it was not fitted.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from pinchcast.model.access import at_least_power, decoding_order, outcome_of
from pinchcast.model.channel import Transmitter, channel_of, noise_units
from pinchcast.model.draws import Stream
from pinchcast.model.objective import Outcome
from pinchcast.model.rate import rate, sinr
from pinchcast.model.system import System
from pinchcast.model.uncertainty import drawn_channels
from pinchcast.model.users import Layouts

# Of a design's own draws, those that it is fitted to, and those that choose among fitted designs.
FITTING, CHOOSING = range(256), range(2**20, 2**20 + 256)


def rates_under_errors(
    system: System, layout: Layouts, transmitter: Transmitter, w: np.ndarray, draws: range
) -> np.ndarray:
    """One layout's least rate in each of a design's own draws, which never score it; shape (len(draws),)."""
    channels = drawn_channels(system, layout, transmitter, draws, scoring=False)
    return np.concatenate(
        [each.rates.min(axis=-1) for each in outcomes_on(system, layout, transmitter, w, channels)]
    )


def outcomes_on(
    system: System, layout: Layouts, transmitter: Transmitter, w: np.ndarray, channels: Iterable[np.ndarray]
) -> Iterator[Outcome]:
    """What one layout's design achieves on each batch of channels (S, K + E, n).

    w, (n,) or (n, G) in √W, and its decoding order stay as they are, unless the layout's errors ask to
    ``retune`` them in each draw.
    """
    order, objective = None, layout.objective
    if system.access == "noma" and not layout.errors.retune:
        order = decoding_order(system, layout, channel_of(system, layout, transmitter)[0], w)
    for channel in channels:
        used = at_least_power(system, layout, channel, w, order)
        outcome = outcome_of(system, layout, channel, used, order)
        if layout.errors.retune:
            from pinchcast.solvers.shared.beamforming import optimised

            seeds = layout.seeds(Stream.SOLVER).repeat(len(channel))
            found = optimised(system, layout, transmitter, channel, seeds).w
            kept = objective.merits(outcome) > objective.merits(outcome_of(system, layout, channel, found))
            found[kept] = np.broadcast_to(used, found.shape)[kept]
            outcome = outcome_of(system, layout, channel, found)
        yield outcome


def robust_beamformers(
    system: System, layouts: Layouts, transmitter: Transmitter, w: np.ndarray
) -> np.ndarray:
    """Beamformers with a higher mean rate than w, where the layouts ask for robustness and one is found.

    Both w and the result are (R, n) or (R, n, G), in √W.
    """
    w = w.copy()
    for r in range(len(layouts) if layouts.errors.robust else 0):
        w[r] = _robust_for_layout(system, layouts.part(r, r + 1), transmitter.part(r, r + 1), w[r])
    return w


def _robust_for_layout(
    system: System, layout: Layouts, transmitter: Transmitter, w: np.ndarray
) -> np.ndarray:
    from pinchcast.solvers.shared.beamforming import robust_beamformer

    draws = np.concatenate(list(drawn_channels(system, layout, transmitter, FITTING, scoring=False)))
    scaled, root = draws * noise_units(system, layout), math.sqrt(system.power)
    fitted = robust_beamformer(
        system, transmitter, scaled, layout.labels[0], w / root, layout.seeds(Stream.SOLVER)
    )
    unseen = np.concatenate(list(drawn_channels(system, layout, transmitter, CHOOSING, scoring=False)))
    groups = None if layout.groups is None else layout.groups[0]
    return max(
        (w, fitted * root),
        key=lambda each: rate(sinr(unseen, each, layout.noise[0], groups).min(axis=-1)).mean(),
    )
