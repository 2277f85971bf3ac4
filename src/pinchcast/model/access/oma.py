"""Orthogonal multiple access (OMA): each group has an equal time slot, and one placement serves them all.

‖W‖² is the mean power over time, so a beam has G times its power during its slot.
"""

import numpy as np

from pinchcast.model.access.scheme import Reception
from pinchcast.model.rate import rate


def rates(reception: Reception) -> np.ndarray:
    """Rₖ = log₂(1 + G·SNRₖ) / G, where SNRₖ is that of user k's own beam."""
    G = reception.system.G
    return rate(G * reception.own) / G
