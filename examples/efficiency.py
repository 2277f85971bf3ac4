"""An objective of your own: energy efficiency, which prefers less than the full power."""

import numpy as np

from pinchcast import Outcome, with_traits


@with_traits(label="Energy efficiency", unit="bit/s/Hz/W")
def value(outcome: Outcome, circuit_w: float = 0.01) -> np.ndarray:
    """The sum rate for each watt that the transmitter and its circuits use. Higher is better."""
    return outcome.group_rates.sum(axis=-1) / (outcome.power + circuit_w)
