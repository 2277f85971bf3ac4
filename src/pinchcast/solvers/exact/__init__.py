"""Exact methods for antennas that stay where they are: the beamformer, the powers or the decoding order.

``plan.py`` says which method solves a problem. Each is a function of the plan, one layout and its channel,
which has a row for each user, eavesdropper and target. It returns None if it has no design to offer, for
example if no power is enough. A search then takes over.
"""

import numpy as np

from pinchcast.model.users import Layouts
from pinchcast.solvers.exact import cancellation, decoupled, duality, relaxation
from pinchcast.solvers.exact.powers import Solved
from pinchcast.solvers.fast.unreached import reached
from pinchcast.solvers.plan import Exact, Plan

_METHODS = {
    Exact.POWERS: decoupled.best_powers,
    Exact.DUALITY: duality.best_beams,
    Exact.RELAXATION: relaxation.best_beams,
    Exact.ORDER: cancellation.best_order_at_full_power,
    Exact.ORDER_AND_POWERS: cancellation.best_order_and_powers,
}


def solve_exactly(plan: Plan, layout: Layouts, channel: np.ndarray) -> Solved | None:
    """The answer of the plan's exact method, if it has one. The design has no positions."""
    if plan.exact is None or not reached(channel).all():
        return None
    return _METHODS[plan.exact](plan, layout, channel)
