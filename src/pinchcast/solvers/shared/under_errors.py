"""Monte Carlo rates under the layouts' errors, and robust beamforming by sample average approximation.

A robust beamformer is fitted to the mean rate over one set of draws of the errors. It replaces the given
beamformer only if it is also better on a second set, to which it was not fitted.
"""

import math

import numpy as np

from pinchcast.model.channel import Transmitter, noise_units
from pinchcast.model.draws import Stream
from pinchcast.model.rate import rate, sinr
from pinchcast.model.system import System
from pinchcast.model.uncertainty import drawn_channels
from pinchcast.model.users import Layouts

# Of a design's own draws, those that it is fitted to, and those that choose among fitted designs.
FITTING, CHOOSING = range(256), range(2**20, 2**20 + 256)


def rates_under_errors(
    system: System,
    layout: Layouts,
    transmitter: Transmitter,
    w: np.ndarray,
    draws: range,
    *,
    scoring: bool = False,
    served: np.ndarray | slice = slice(None),
) -> np.ndarray:
    """One layout's least rate among the ``served`` users in each draw, in bit/s/Hz; shape (len(draws),).

    w: (n,) or (n, G), in √W. It stays fixed, unless the layout's errors ask to ``retune`` it in each draw.
    ``scoring`` selects the draws that score a design, which are apart from those that a design may use.
    """
    groups = None if w.ndim == 1 else layout.labels[0, served]
    rates = []
    for channel in drawn_channels(system, layout, transmitter, draws, scoring=scoring):
        heard = channel[:, served]
        least = sinr(heard, w, layout.noise[0, served], groups).min(axis=-1)
        if layout.errors.retune:
            from pinchcast.solvers.shared.beamforming import best_beamformers

            scaled, count = heard * noise_units(system, layout)[0, served], len(heard)
            labels = None if groups is None else np.tile(groups, (count, 1))
            found = best_beamformers(
                system, transmitter, scaled, labels, layout.seeds(Stream.SOLVER).repeat(count)
            )
            least = np.maximum(least, sinr(scaled, found.w, 1.0, labels).min(axis=-1))
        rates.append(rate(least))
    return np.concatenate(rates)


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
