"""An objective of your own: energy efficiency, while each group has at least its floor."""

import numpy as np

from pinchcast import Constrained, Outcome, with_traits


@with_traits(label="Energy efficiency", unit="bit/s/Hz/W")
def value(outcome: Outcome, circuit_w: float = 0.01, floors: float | list[float] = 0.0) -> Constrained:
    """The sum rate for each watt that the transmitter and its circuits use. Higher is better."""
    watts = outcome.power + circuit_w
    return Constrained(outcome.group_rates.sum(axis=-1) / watts, outcome.group_rates - np.array(floors))
