"""What an access scheme is given, and what it must say. The defaults are those of the downlink."""

import abc
import math
from dataclasses import dataclass

import numpy as np

from pinchcast.model.rate import rate
from pinchcast.model.system import System


@dataclass(frozen=True)
class Reception:
    """What the K users and then the E eavesdroppers receive of G beams, for a batch (...) of designs."""

    snr: np.ndarray  # (..., K + E, G) each beam's power at each receiver, over the noise
    wanted: np.ndarray  # (..., K + E, G) whether the receiver wants that beam's message
    decoding_order: np.ndarray | None  # (..., G); None if no message is cancelled
    sharpness: float = math.inf  # the exponent of a soft minimum, for a search that needs slopes

    @property
    def still_heard(self) -> np.ndarray:
        """Whether message j still interferes while message g is decoded; shape (..., G, G) for j and g."""
        if self.decoding_order is None:
            return ~np.eye(self.snr.shape[-1], dtype=bool)
        places = self.decoding_order.argsort(axis=-1)
        return places[..., :, None] > places[..., None, :]


@dataclass(frozen=True)
class Access(abc.ABC):
    """An access scheme. A channel is (..., K + E, n), ``beams`` (..., n, G) and ``noise`` (..., K + E)."""

    system: System

    @property
    def directions(self) -> int:
        """How many beam directions a design may choose."""
        return self.system.G

    def completed(
        self,
        channel: np.ndarray,
        beams: np.ndarray,
        order: np.ndarray | None,
        noise: np.ndarray,
        wanted: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """A design's beams and decoding order, with whatever the scheme's own rules decide."""
        return beams, order

    def power(self, beams: np.ndarray) -> np.ndarray:
        """The transmit power in watts; shape (...)."""
        return (np.abs(beams) ** 2).sum(axis=(-2, -1))

    def snr(self, channel: np.ndarray, beams: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The received powers over the noise, |Hₖw_g|² / σₖ²; shape (..., K + E, G)."""
        if beams.shape[-1] == 1:  # published results depend on the rounding of this sum
            signal = (channel * beams[..., None, :, 0]).sum(axis=-1, keepdims=True)
        else:
            signal = channel @ beams
        return (signal.real**2 + signal.imag**2) / noise[..., None]

    @abc.abstractmethod
    def decodings(self, reception: Reception) -> tuple[np.ndarray, np.ndarray]:
        """The signal and the interference (..., K + E, D), over the noise, in each decoding by a receiver."""

    def rates(self, reception: Reception) -> np.ndarray:
        """Each receiver's rate (..., K + E), if it decodes only its own message."""
        signal, interference = self.decodings(reception)
        return rate(signal / (interference + 1))[..., 0]
