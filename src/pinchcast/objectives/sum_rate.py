"""The weighted sum rate, with a floor on each group's rate."""

from typing import Annotated

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.objective import RATE_TOLERANCE, RATE_UNIT, Outcome, WeightedSum
from pinchcast.model.system import System
from pinchcast.model.traits import ROOM_ONLY, Options, with_traits
from pinchcast.settings import Range


def _check(system: System, options: Options) -> None:
    weights = options["weights"]
    if weights is not None and len(weights) != system.G:
        raise UsageError(
            f"objective.weights lists {len(weights)} values, but there are G={system.G} messages: "
            "give one for each, or null."
        )
    if weights is not None and not any(weights):
        raise UsageError("objective.weights are all 0: make at least one positive.")


def _form(options: Options) -> WeightedSum:
    return WeightedSum(options["weights"] and tuple(options["weights"]), options["floor"])


@with_traits(**ROOM_ONLY, label="Sum rate", unit=RATE_UNIT, form=_form, check=_check)
def value(
    outcome: Outcome,
    weights: list[Annotated[float, Range(0, 1e6)]] | None = None,
    floor: Annotated[float, Range(0, 100)] = 0.0,
) -> np.ndarray:
    """Σ_g weight_g · (rate of group g). A design in which a group's rate is below ``floor`` is infeasible."""
    total = (outcome.group_rates * np.array(weights or 1.0)).sum(axis=-1)
    return np.where(outcome.group_rates.min(axis=-1) >= floor - RATE_TOLERANCE, total, -np.inf)
