"""The secrecy rate of one message, against eavesdroppers at known places who do not collude."""

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.objective import RATE_UNIT, WeightedSum
from pinchcast.model.outcome import Outcome
from pinchcast.model.system import System
from pinchcast.model.traits import ROOM_ONLY, Options, with_traits


def _check(system: System, options: Options) -> None:
    if not system.eavesdroppers:
        raise UsageError(
            "objective=secrecy needs eavesdroppers: set eavesdroppers=1 or more, with G=1 on the downlink."
        )


def _form(options: Options) -> WeightedSum:
    return WeightedSum(secret=True)


@with_traits(**ROOM_ONLY, label="Secrecy rate", unit=RATE_UNIT, form=_form, check=_check)
def value(outcome: Outcome) -> np.ndarray:
    """max(0, the least rate of a user − the highest rate of an eavesdropper)."""
    return np.maximum(0, outcome.rates.min(axis=-1) - outcome.leak_rates.max(axis=-1))
