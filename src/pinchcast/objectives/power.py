"""Power minimisation under a quality-of-service constraint."""

from typing import Annotated

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.objective import RATE_TOLERANCE, LeastPower, check_per_group, per_group
from pinchcast.model.outcome import Outcome
from pinchcast.model.system import System
from pinchcast.model.traits import ROOM_ONLY, Options, with_traits
from pinchcast.settings import Range

Rate = Annotated[float, Range(0.001, 40)]


def _check(system: System, options: Options) -> None:
    check_per_group("objective.rate", options["rate"], system)
    if system.link == "uplink" and not system.power_control:
        raise UsageError(
            "objective=power needs power control, but in link=uplink each user sends at Pt_dbm: "
            "set power_control=true, or use objective=min_rate or sum_rate."
        )


def _form(options: Options) -> LeastPower:
    return LeastPower(per_group(options["rate"]))


@with_traits(**ROOM_ONLY, label="Transmit power", unit="dBm", lower_is_better=True, form=_form, check=_check)
def value(outcome: Outcome, rate: Rate | list[Rate] = 4.0) -> np.ndarray:
    """The transmit power in dBm. A design is infeasible if a group has less than its ``rate`` in bit/s/Hz."""
    reached = (outcome.group_rates >= np.array(rate) - RATE_TOLERANCE).all(axis=-1)
    return np.where(reached, 10 * np.log10(outcome.power) + 30, np.inf)
