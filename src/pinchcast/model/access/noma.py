"""Non-orthogonal multiple access (NOMA) on the downlink: all messages share one beam.

A user decodes and cancels the messages before its own, and treats the later ones as noise. So a message must
also be decoded by all users of the later groups.
"""

import numpy as np

from pinchcast.model.access.scheme import Decoding, Reception
from pinchcast.model.designs import AnyDesigns
from pinchcast.model.rate import least, rate

_TIE = 1e-9  # two gains that differ by less than this fraction are equal


class Noma(Decoding):
    """The downlink with successive interference cancellation (SIC)."""

    directions = 1  # the columns of W are parallel

    def completed(
        self, channel: np.ndarray, design: AnyDesigns, noise: np.ndarray, groups: np.ndarray
    ) -> AnyDesigns:
        """Without an order, the group with the weakest user comes first; in a tie, the stronger beam."""
        if design.decoding_order is not None:
            return design
        reception = Reception(self.snr(channel, design, noise), groups, self.system)
        weakest = np.where(reception.wanted, reception.snr.sum(axis=-1, keepdims=True), np.inf).min(axis=-2)
        power_rank = (np.abs(design.beams(self.system)) ** 2).sum(axis=-2).argsort(axis=-1).argsort(axis=-1)
        order = np.argsort(weakest * (1 - _TIE * power_rank), axis=-1, kind="stable")
        return design.replace(decoding_order=order)

    def decodings(self, reception: Reception) -> tuple[np.ndarray, np.ndarray]:
        """One decoding for each message. The signal is infinite where a user need not decode it."""
        still_heard = reception.still_heard
        needed = reception.wanted | (reception.wanted @ still_heard)
        return np.where(needed, reception.snr, np.inf), reception.snr @ still_heard

    def rates(self, reception: Reception) -> np.ndarray:
        """A user's rate is the least of its own, and of those at which later users decode its message."""
        signal, interference = self.decodings(reception)
        rates, wanted, p = rate(signal / (interference + 1)), reception.wanted, reception.sharpness
        at_others = least(rates, p, axis=-2, where=~wanted)[..., None, :]
        both = np.stack([rates, np.broadcast_to(at_others, rates.shape)])
        return least(np.where(wanted, both, 0).sum(axis=-1), p, axis=0)
