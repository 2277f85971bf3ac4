"""Max-min fairness, the paper's objective."""

import numpy as np

from pinchcast.model.objective import RATE_UNIT, MaxMin
from pinchcast.model.outcome import Outcome
from pinchcast.model.traits import ROOM_ONLY, with_traits


@with_traits(**ROOM_ONLY, label="Multicast rate", unit=RATE_UNIT, form=lambda options: MaxMin())
def value(outcome: Outcome) -> np.ndarray:
    """The least of the users' rates."""
    return outcome.rates.min(axis=-1)
