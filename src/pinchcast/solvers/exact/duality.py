"""Unicast by uplink-downlink duality: the highest least SINR, or the least power for SINR targets.

Each of K users has its own stream, on a beam over n antennas or waveguides. An uplink on the same channel
reaches the same SINRs with the same total power, and its MMSE filters are the best beams for the downlink. So
the method alternates two steps in that uplink, which converge to the optimum:

1. Take the MMSE filters for the present powers.
2. Take the best powers for those filters (``powers.py``). While the filters cannot reach the SINR targets,
   balance the SINRs at a very high power.

The same steps solve a real uplink with power control and a linear receiver, where Pt limits each user.
"""

import numpy as np

from pinchcast.model.access.uplink import Uplink, mmse_filters
from pinchcast.model.channel import noise_units
from pinchcast.model.rate import sinr_for
from pinchcast.model.users import Layouts
from pinchcast.solvers.exact import powers
from pinchcast.solvers.plan import Plan

_MOST_STEPS, _TOLERANCE = 50, 1e-6  # it ends once no power changes by more than this fraction


def best_beams(plan: Plan, layout: Layouts, channel: np.ndarray) -> powers.Solved | None:
    """The best design on a channel (K, n) with one user in each group; None if no power is enough."""
    system, rates, users = plan.system, powers.needed_rates(plan.system, layout), np.arange(len(channel))
    scaled = (channel * noise_units(system, layout)[0])[layout.labels[0].argsort()]  # row g is group g's user
    alone = np.vecdot(scaled, scaled).real
    if rates is None:
        sinrs = np.ones(system.G)
        limits = np.eye(system.G) if system.power_control else np.ones((1, system.G))
    else:
        sinrs, limits = sinr_for(rates), np.full((1, system.G), alone.min() / powers.HIGHEST_SNR)

    def best_powers(gains: np.ndarray) -> np.ndarray | None:
        if rates is None:
            return powers.balanced_powers(gains, users, sinrs, limits)
        return powers.least_powers(gains, users, sinrs)

    sent = sinrs / alone
    for _ in range(_MOST_STEPS):
        filters = mmse_filters(scaled * np.sqrt(sent)[:, None], users, cancels=False)
        gains, before = np.abs(scaled @ filters) ** 2, sent  # between user k and filter j
        found = best_powers(gains.T)
        sent = powers.balanced_powers(gains.T, users, sinrs, limits) if found is None else found
        if np.abs(sent / before - 1).max() < _TOLERANCE:
            break
    if found is not None and system.link == "uplink":
        return powers.Solved(Uplink(system).sending(powers.design_of(system, filters), system.power * found))
    if found is None or (downlink := best_powers(gains)) is None:
        return None
    return powers.Solved(powers.design_of(system, filters * np.sqrt(downlink)))
