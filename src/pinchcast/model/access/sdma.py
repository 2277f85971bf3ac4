"""Space-division multiple access (SDMA): each group has its own beam, and the other beams are noise.

SINRₖ = |Hₖw_g|² / (Σ_{j≠g} |Hₖwⱼ|² + σₖ²)   for user k in group g
"""

import numpy as np

from pinchcast.model.access.scheme import Decoding, Reception


class Sdma(Decoding):
    """The downlink without cancellation."""

    def decodings(self, reception: Reception) -> tuple[np.ndarray, np.ndarray]:
        """Each receiver decodes one message: the one that it wants."""
        snr, wanted = reception.snr, reception.wanted
        return np.vecdot(snr, wanted)[..., None], np.vecdot(snr, ~wanted)[..., None]
