"""Power minimisation under a quality-of-service constraint."""

from typing import Annotated

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.objective import RATE_TOLERANCE, LeastPower, Outcome
from pinchcast.model.system import System
from pinchcast.model.traits import ROOM_ONLY, Options, with_traits
from pinchcast.settings import Range


def _check(system: System, options: Options) -> None:
    if system.link == "uplink":
        raise UsageError(
            "objective=power needs power control, but in link=uplink each user sends at Pt_dbm: "
            "use objective=min_rate or sum_rate, or link=downlink."
        )


@with_traits(
    **ROOM_ONLY,
    label="Transmit power",
    unit="dBm",
    lower_is_better=True,
    form=lambda options: LeastPower(options["rate"]),
    check=_check,
)
def value(outcome: Outcome, rate: Annotated[float, Range(0.001, 40)] = 4.0) -> np.ndarray:
    """The transmit power in dBm. A design in which a user has less than ``rate`` bit/s/Hz is infeasible."""
    reached = outcome.rates.min(axis=-1) >= rate - RATE_TOLERANCE
    return np.where(reached, 10 * np.log10(outcome.power) + 30, np.inf)
