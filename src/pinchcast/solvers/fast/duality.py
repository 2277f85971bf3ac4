"""The least transmit power for unicast with SINR targets, by uplink-downlink duality.

    minimise Σₖ ‖wₖ‖²   subject to   SINRₖ ≥ γₖ for each of the K users

User k has its own stream, on the beam wₖ over n antennas or waveguides, and γₖ is the SINR that its rate
needs. The problem is convex. An uplink on the same channel needs the same total power, and its MMSE filters
are the best beams for the downlink. So the method alternates two steps in that uplink:

1. Take the MMSE filters for the present powers.
2. Solve the linear equations for the powers that just reach the targets through those filters. If they have
   no positive solution, divide a very high power so that all SINRₖ/γₖ are equal, which is an eigenvalue
   problem.
"""

import numpy as np

from pinchcast.model.access.uplink import mmse_filters
from pinchcast.model.channel import noise_units
from pinchcast.model.designs import Designs, no_positions
from pinchcast.model.objective import LeastPower
from pinchcast.model.rate import sinr_for
from pinchcast.model.system import System
from pinchcast.model.users import Layouts

_HIGHEST_SNR = 1e18  # of the weakest user; no higher power is tried
_MOST_STEPS, _TOLERANCE = 50, 1e-9  # it ends once the total power falls by less than this fraction


def least_power(system: System, layout: Layouts, channel: np.ndarray) -> Designs | None:
    """The best design on a channel (K, n) with one user in each group; None if no power is enough."""
    form, scaled = layout.objective.form, channel * noise_units(system, layout)[0]
    gains, K = np.vecdot(scaled, scaled).real, len(channel)
    assert isinstance(form, LeastPower)
    if not gains.min() > 1 / _HIGHEST_SNR**2:
        return None
    budget, total = _HIGHEST_SNR / gains.min(), np.inf
    needed = sinr_for(np.broadcast_to(form.rate, K)[layout.labels[0]])
    powers = needed / gains
    for _ in range(_MOST_STEPS):
        filters = mmse_filters(scaled * np.sqrt(powers)[:, None], np.arange(K), cancels=False)
        received = np.abs(scaled @ filters) ** 2  # user j through filter k
        own = np.diag(received) / needed
        crosstalk = received * ~np.eye(K, dtype=bool)
        values, vectors = np.linalg.eig((crosstalk.T + 1 / budget) / own[:, None])
        if values.real.max() > 1 - _TOLERANCE:  # a target that only infinite power reaches is missed too
            balanced = np.abs(vectors[:, values.real.argmax()])
            powers = budget * balanced / balanced.sum()
            continue
        powers = np.abs(np.linalg.solve(np.diag(own) - crosstalk.T, np.ones(K)))
        if powers.sum() > total * (1 - _TOLERANCE):
            break
        total = powers.sum()
    if total == np.inf:
        return None
    beams = filters * np.sqrt(system.power * np.abs(np.linalg.solve(np.diag(own) - crosstalk, np.ones(K))))
    return Designs.exact(no_positions(1), beams[None, :, layout.labels[0].argsort()])
