"""An access scheme with variables of its own: each group has a time slot, whose length is optimised."""

import numpy as np

from pinchcast import Fractions, Reception, with_traits


@with_traits(variables={"time": Fractions(lambda system: system.G)})
def rates(reception: Reception) -> np.ndarray:
    """‖W‖² is the mean power over time, so a short slot has more power. Equal slots are ``access=oma``."""
    time = reception.variables["time"][..., reception.wanted.argmax(axis=-1)]
    return time * np.log2(1 + reception.own / np.maximum(time, 1e-12))
