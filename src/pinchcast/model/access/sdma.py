"""Space-division multiple access (SDMA): each group has its own beam, and the other beams are noise.

SINRₖ = |Hₖw_g|² / (Σ_{j≠g} |Hₖwⱼ|² + σₖ²)   for user k in group g
"""

import numpy as np

from pinchcast.model.access.scheme import Decoding, Reception
from pinchcast.model.arrays import like, namespace


class Sdma(Decoding):
    """The downlink without cancellation."""

    def decodings(self, reception: Reception) -> tuple[np.ndarray, np.ndarray]:
        """Each receiver decodes one message: the one that it wants."""
        snr, wanted = reception.snr, reception.wanted
        signal, interference = (namespace(snr).vecdot(snr, like(snr, each)) for each in (wanted, ~wanted))
        return signal[..., None], interference[..., None]
