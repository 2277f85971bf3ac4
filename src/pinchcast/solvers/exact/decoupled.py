"""The best powers for beams whose directions do not depend on the powers.

There are K users in G groups. The directions are known in two cases:

- Each input carries one beam, as under waveguide division or zero forcing.
- Under OMA each group has a time slot of its own, so its beam is the best multicast beam for that group.

Max-min and the least power are then linear problems. Without interference, a weighted sum rate is concave,
and water-filling solves it. ``powers.py`` has these methods.
"""

import numpy as np

from pinchcast.model.channel import noise_units
from pinchcast.model.objective import WeightedSum
from pinchcast.model.rate import sinr_for
from pinchcast.model.users import Layouts
from pinchcast.solvers.exact import powers
from pinchcast.solvers.plan import Plan

_RANDOM_STARTS = 16  # for a multicast beam whose relaxation is not tight
_NEGLIGIBLE = 1e-6  # interference, over the noise, that water-filling may treat as constant


def best_powers(plan: Plan, layout: Layouts, channel: np.ndarray) -> powers.Solved | None:
    """The best design on a channel (K, n); None if there is none, or if interference spoils a sum rate."""
    system, form, groups = plan.system, layout.objective.form, layout.labels[0]
    scaled, is_own = channel * noise_units(system, layout)[0], groups[:, None] == np.arange(system.G)
    directions = np.eye(system.G, dtype=complex) if plan.is_divided else _multicast_beams(scaled, is_own)
    gains, slots = np.abs(scaled @ directions) ** 2, 1
    if system.access == "oma":  # a beam has G times its power during its slot, and no other beam is on
        gains, slots = system.G * gains * is_own, system.G
    if not gains[is_own].all():
        return None
    if isinstance(form, WeightedSum):
        interference = (gains * ~is_own).max(axis=1)
        if interference.max() > _NEGLIGIBLE:
            return None
        weakest = np.where(is_own, gains / (1 + interference[:, None]), np.inf).min(axis=0)
        least = sinr_for(slots * np.array(form.floor)) / weakest
        found = powers.water_filling(weakest, np.broadcast_to(form.weights or 1.0, system.G), least)
    elif (rates := powers.needed_rates(system, layout)) is not None:
        found = powers.least_powers(gains, groups, sinr_for(slots * rates))
    else:
        found = powers.balanced_powers(gains, groups, np.ones(system.G), limits=np.ones((1, system.G)))
    return None if found is None else powers.Solved(powers.design_of(system, directions * np.sqrt(found)))


def _multicast_beams(channel: np.ndarray, is_own: np.ndarray) -> np.ndarray:
    """Each group's unit beam (n, G) with the highest least SNR."""
    from pinchcast.solvers.fast.max_min import digital_beamformers

    seeds = np.ones(1, np.uint64)
    found = (digital_beamformers(channel[None, own], seeds, _RANDOM_STARTS) for own in is_own.T)
    return np.column_stack([each.w[0] for each in found])
