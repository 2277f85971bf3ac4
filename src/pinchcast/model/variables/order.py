"""The decoding order of successive interference cancellation (SIC). The access scheme has its default."""

import numpy as np

from pinchcast.model.system import System
from pinchcast.model.variables.variable import Variable


class DecodingOrder(Variable):
    """The G messages in the order in which they are decoded and cancelled."""

    name = csv_stem = "decoding_order"
    axes, dtype = "G", np.int64
    requires = "access=noma, since any other scheme cancels no message"

    def applies(self, system: System) -> bool:
        return system.access == "noma"

    def is_derived(self, system: System) -> bool:
        """In the uplink, users' powers and declared variables suit one order, so a search holds it."""
        return not (system.power_control or (system.link == "uplink" and system.declared))

    def random(self, system: System, rng: np.random.Generator) -> np.ndarray | None:
        return None if self.is_derived(system) else rng.permutation(system.G)

    def value_fault(self, system: System, values: np.ndarray, limited: bool) -> str | None:
        if (np.sort(values) != np.arange(system.G)).any():
            return f"the decoding_order must list each of the messages 0 to {system.G - 1} once"
        return None
