"""The weighted sum rate, with a floor on each group's rate."""

from typing import Annotated

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.objective import RATE_TOLERANCE, RATE_UNIT, WeightedSum, check_per_group, per_group
from pinchcast.model.outcome import Outcome
from pinchcast.model.system import System
from pinchcast.model.traits import ROOM_ONLY, Options, with_traits
from pinchcast.settings import Range

Floor = Annotated[float, Range(0, 100)]
Weight = Annotated[float, Range(0, 1e6)]


def _check(system: System, options: Options) -> None:
    weights = options["weights"]
    check_per_group("objective.weights", weights, system)
    check_per_group("objective.floor", options["floor"], system)
    if weights is not None and not any(weights):
        raise UsageError("objective.weights are all 0: make at least one positive.")


def _form(options: Options) -> WeightedSum:
    return WeightedSum(options["weights"] and tuple(options["weights"]), per_group(options["floor"]))


@with_traits(**ROOM_ONLY, label="Sum rate", unit=RATE_UNIT, form=_form, check=_check)
def value(
    outcome: Outcome, weights: list[Weight] | None = None, floor: Floor | list[Floor] = 0.0
) -> np.ndarray:
    """Σ_g weight_g · (rate of group g). A design is infeasible if a group's rate is below its ``floor``."""
    total = (outcome.group_rates * np.array(weights or 1.0)).sum(axis=-1)
    return np.where((outcome.group_rates >= np.array(floor) - RATE_TOLERANCE).all(axis=-1), total, -np.inf)
