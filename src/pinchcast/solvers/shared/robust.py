"""Robust beamforming for antennas that stay where they are, and the choice of the method for draws.

The general search on draws (``general/on_draws.py``) serves every problem. The paper's problem under errors
in the positions has compiled methods. Its beamformer W maximises the mean of the least rate over one set of
draws, and replaces the given W only if it is also better on a second set, to which it was not fitted.
"""

import functools
import math

import numpy as np

from pinchcast.model.chain import outcome_of
from pinchcast.model.channel import Fixed, Transmitter, channel_of, noise_units
from pinchcast.model.designs import Designs, Variables, no_positions
from pinchcast.model.draws import Stream
from pinchcast.model.system import System
from pinchcast.model.uncertainty import Draws
from pinchcast.model.users import Layouts
from pinchcast.solvers.plan import general_keys
from pinchcast.solvers.shared.under_errors import CHOOSING

_FITTING = range(256)  # of a design's own draws


def has_robust_kernels(system: System, layouts: Layouts) -> bool:
    """Whether the problem is the mean least rate on the plain downlink, under errors in the positions."""
    errors = layouts.errors
    is_plain = system.link == "downlink" and not (system.superposed or general_keys(system))
    has_other_uncertainty = errors.channel or errors.statistical or errors.outage_limit
    return is_plain and layouts.objective.is_least_rate and not has_other_uncertainty


def with_robust_beamformers(
    system: System, layouts: Layouts, designs: Designs, array: Fixed | None = None
) -> Designs:
    """R designs for PASS or a fixed ``array``, whose W and other variables allow for the uncertainty."""
    from pinchcast.solvers.general.on_draws import SearchOnDraws

    if not (layouts.errors.need_draws and len(layouts)):
        return designs
    found = []
    for r in range(len(layouts)):
        layout, own, antennas = layouts.part(r, r + 1), designs[r : r + 1], array and array.part(r, r + 1)
        if has_robust_kernels(system, layouts):
            w = _robust_w(system, layout.without_others(), antennas or own.pinched, own.beamformer[0])
            found.append(own.replace(beamformer=w[None]))
        else:
            search = SearchOnDraws(functools.partial(_without_draws, system, own, antennas))
            found.append(search.solve(system, layout, [own], antennas))
    return Designs.joined(found)


def _without_draws(system: System, design: Designs, array: Fixed | None, layout: Layouts) -> Designs:
    """The best beamformer for the same antennas on a known channel."""
    from pinchcast.solvers.shared.beamforming import optimised

    channel = channel_of(system, layout.receivers, transmitter := array or design.pinched)
    found = optimised(system, layout, transmitter, channel, layout.seeds(Stream.BASELINE)).designs
    return found.replace(**vars(design.pinched))


def _robust_w(system: System, layout: Layouts, transmitter: Transmitter, w: np.ndarray) -> np.ndarray:
    from pinchcast.solvers.fast.max_min import robust_beamformer

    draws, unseen = (
        np.vstack(list(Draws(system, layout, each).channels(transmitter))) for each in (_FITTING, CHOOSING)
    )
    scaled, root = draws * noise_units(system, layout), math.sqrt(system.power)
    fitted = robust_beamformer(system, layout, transmitter, scaled, w / root)
    both = np.stack([w, fitted * root])
    rates = outcome_of(system, layout, unseen, Variables(no_positions(2), both[:, None])).rates
    return both[rates.min(axis=-1).mean(axis=-1).argmax()]
