"""An access scheme of your own: artificial noise, which jams the eavesdroppers."""

import numpy as np

from pinchcast import Reception, with_traits


@with_traits(extra_beams=1)
def rates(reception: Reception) -> np.ndarray:
    """The last beam carries only noise. Each receiver decodes its own beam, and hears all others."""
    others = np.where(reception.wanted, 0, reception.snr).sum(axis=-1)
    return np.log2(1 + reception.own / (1 + others))
