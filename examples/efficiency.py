"""An objective of your own: energy efficiency, while each group has at least its floor."""

import numpy as np

from pinchcast import Constrained, Outcome, with_traits


@with_traits(label="Energy efficiency", unit="bit/s/Hz/W")
def value(
    outcome: Outcome, circuit_w: float = 0.01, chain_w: float = 0.1, floors: float | list[float] = 0.0
) -> Constrained:
    """The sum rate for each watt. Every scheme pays for its own RF chains. Higher is better."""
    watts = outcome.power + circuit_w + chain_w * outcome.rf_chains
    return Constrained(outcome.group_rates.sum(axis=-1) / watts, outcome.group_rates - np.array(floors))
