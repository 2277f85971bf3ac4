"""Rate-splitting multiple access (RSMA): the last beam carries a common message, with a part for each group.

Every user decodes it first, with all other beams as noise. It then cancels it, and decodes its own beam as
under SDMA.
"""

import numpy as np

from pinchcast.model.access.scheme import Reception
from pinchcast.model.rate import rate


def rates(reception: Reception) -> np.ndarray:
    """A user's private rate plus its group's part of the common rate. An eavesdropper gets both streams."""
    K, snr, wanted = len(reception.groups), reception.snr[..., :-1], reception.wanted[:, :-1]
    own, others = reception.own, np.einsum("...b,...b->...", snr, 1.0 - wanted)
    private, common = rate(own / (others + 1)), rate(reception.snr[..., -1] / (own + others + 1))
    group_rates = reception.least_in_groups(private)
    parts = _water_filling(reception, group_rates, reception.least(common[..., :K]))
    return private + np.concatenate([parts[..., reception.groups], common[..., K:]], axis=-1)


def _water_filling(reception: Reception, group_rates: np.ndarray, common: np.ndarray) -> np.ndarray:
    """The parts (..., G) of the ``common`` rate (...) that raise the weakest groups to one level."""
    totals = common[..., None] + np.sort(group_rates).cumsum(axis=-1)
    level = reception.least(totals / np.arange(1, totals.shape[-1] + 1))  # over how many groups are raised
    return np.maximum(level[..., None] - group_rates, 0)
