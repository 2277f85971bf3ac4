"""What an access scheme is given, and what it must say. The defaults are those of the downlink."""

import abc
import functools
import math
from dataclasses import dataclass

import numpy as np

from pinchcast.model.arrays import like, namespace
from pinchcast.model.designs import AnyDesigns, Variables
from pinchcast.model.rate import least, least_in_groups, rate, sinr_for
from pinchcast.model.system import System
from pinchcast.model.variables.declared import by_name

_ROUNDING = 1e-14  # the relative error of a received power
_HIGHEST_INTERFERENCE = 1e5  # over the noise, in a design that cannot reach its target rate


@dataclass(frozen=True)
class Reception:
    """What your own access scheme is given: what each receiver gets of each beam, for a batch of designs.

    The function returns each receiver's rate in bit/s/Hz, of shape (..., K + E). Beam g carries the message
    of group g. ``with_traits(extra_beams=1)`` adds a beam after those, for any purpose.

    Attributes:
        snr: (..., K + E, B) each beam's power over the noise, at the K users and then the E eavesdroppers.
        groups: (K,) each user's group, from 0. Eavesdroppers listen to group 0.
        system: The ``System``.
        decoding_order: For pinchcast's own use: (..., G) under NOMA, and otherwise None.
        sharpness: For pinchcast's own use: the soft-min exponent p of ``least`` during a search.
        declared: For pinchcast's own use: what ``variables`` reads.

    Example:
        >>> import numpy, pinchcast
        >>> def no_interference(reception):
        ...     return numpy.log2(1 + reception.own)
        >>> system, users = pinchcast.System(M=1, N=2, K=2, G=2), [(4.0, 1.0), (9.0, 0.0)]
        >>> pinchcast.solve(system, users, "fixed", positions=[[4, 9]], access=no_interference).rate > 1
        True
    """

    snr: np.ndarray
    groups: np.ndarray
    system: System
    decoding_order: np.ndarray | None = None
    sharpness: float = math.inf
    declared: np.ndarray | None = None

    @property
    def variables(self) -> dict[str, np.ndarray]:
        """The variables that the access scheme or the objective declares, each (..., size), by name."""
        shape = (*self.snr.shape[:-2], self.system.declared_size)
        return {} if self.declared is None else by_name(self.system, np.broadcast_to(self.declared, shape))

    @functools.cached_property
    def wanted(self) -> np.ndarray:
        """Whether a beam carries the receiver's own message; shape (K + E, B)."""
        groups = np.zeros((*self.groups.shape[:-1], self.snr.shape[-2]), np.int64)
        groups[..., : self.groups.shape[-1]] = self.groups
        return groups[..., None] == np.arange(self.snr.shape[-1])

    @property
    def own(self) -> np.ndarray:
        """The SNR of each receiver's own beam; shape (..., K + E)."""
        wanted = like(self.snr, self.wanted.astype(float))
        return namespace(self.snr).einsum("...b,...b->...", self.snr, wanted)

    def least(self, rates: np.ndarray, axis: int = -1, where: np.ndarray | bool = True) -> np.ndarray:
        """Use this in place of ``rates.min(axis)``: a search smooths it, so that it does not stall at a tie.

        Args:
            rates: In bit/s/Hz.
            axis: The axis to reduce.
            where: Which of the rates count.

        Returns:
            The least rates. They are exact in every reported result.
        """
        return least(rates, self.sharpness, axis, where)

    def least_in_groups(self, rates: np.ndarray) -> np.ndarray:
        """The same for each group.

        Args:
            rates: (..., K) or (..., K + E) in bit/s/Hz.

        Returns:
            (..., G) the least rate of each group's users.
        """
        return least_in_groups(rates[..., : len(self.groups)], self.groups, self.system.G, self.sharpness)

    @property
    def still_heard(self) -> np.ndarray:
        """Whether message j still interferes while message g is decoded; shape (..., G, G) for j and g."""
        if self.decoding_order is None:
            return ~np.eye(self.snr.shape[-1], dtype=bool)
        places = self.decoding_order.argsort(axis=-1)
        return places[..., :, None] > places[..., None, :]


@dataclass(frozen=True)
class Access(abc.ABC):
    """An access scheme. A channel is (..., K + E, n), ``beams`` (..., n, B) and ``noise`` (..., K + E)."""

    system: System

    @property
    def directions(self) -> int:
        """How many beam directions a design may choose."""
        return self.system.beam_count

    def completed(
        self, channel: np.ndarray, design: AnyDesigns, noise: np.ndarray, groups: np.ndarray
    ) -> AnyDesigns:
        """The design with whatever the scheme's own rules decide."""
        return design

    def power(self, design: Variables) -> np.ndarray:
        """The transmit power in watts; shape (...)."""
        return (np.abs(design.beams(self.system)) ** 2).sum(axis=(-2, -1))

    def load(self, design: Variables) -> np.ndarray:
        """The fraction of the allowed power that a design uses; shape (...)."""
        return self.power(design) / self.system.power

    def attenuated(self, design: AnyDesigns, factor: np.ndarray) -> AnyDesigns:
        """The design with its transmit power divided by a factor (...)."""
        beams = design.beams(self.system) / np.sqrt(factor)[..., None, None]
        return design.replace(beamformer=self.system.beamformer_of(beams))

    def snr(self, channel: np.ndarray, design: Variables, noise: np.ndarray) -> np.ndarray:
        """The received powers over the noise, |Hₖw_b|² / σₖ²; shape (..., K + E, B)."""
        beams = design.beams(self.system)
        if beams.shape[-1] == 1 and not _serve_all_draws(beams):
            # Published results depend on the rounding of this sum.
            signal = (channel * beams[..., None, :, 0]).sum(axis=-1, keepdims=True)
        elif beams.ndim == 2:  # one large product is many times as fast as a batch of small ones
            signal = (channel.reshape(-1, len(beams)) @ beams).reshape(*channel.shape[:-1], -1)
        else:
            signal = received(channel, beams)
        return (signal.real**2 + signal.imag**2) / like(signal.real, noise[..., None])

    @abc.abstractmethod
    def rates(self, reception: Reception) -> np.ndarray:
        """Each receiver's rate; shape (..., K + E)."""

    @abc.abstractmethod
    def excess(self, reception: Reception, needed: np.ndarray) -> np.ndarray:
        """The factor (...) by which the power can fall until a user has just the rate ``needed`` (G,)."""


def received(channel: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """``channel @ beams``. Where draws (..., S, K, n) share their beams (..., 1, n, B), it is one product."""
    if not _serve_all_draws(beams) or channel.ndim < 3:
        return channel @ beams
    signal = channel.reshape(*channel.shape[:-3], -1, channel.shape[-1]) @ beams[..., 0, :, :]
    return signal.reshape(*signal.shape[:-2], *channel.shape[-3:-1], -1)


def _serve_all_draws(beams: np.ndarray) -> bool:
    return isinstance(beams, np.ndarray) and beams.ndim > 3 and beams.shape[-3] == 1


class Decoding(Access):
    """A scheme whose rates follow from SINRs alone, so that its least power has a closed form."""

    @abc.abstractmethod
    def decodings(self, reception: Reception) -> tuple[np.ndarray, np.ndarray]:
        """The signal and the interference (..., K + E, D), over the noise, in each decoding by a receiver."""

    def rates(self, reception: Reception) -> np.ndarray:
        """Each receiver's rate (..., K + E), if it decodes only its own message."""
        signal, interference = self.decodings(reception)
        return rate(signal / (interference + 1))[..., 0]

    def excess(self, reception: Reception, needed: np.ndarray) -> np.ndarray:
        """Where no power is enough, it is kept low enough for the noise to count.

        A rate that interference allows only in the limit of infinite power would otherwise be reached by
        rounding.
        """
        signal, interference = self.decodings(reception)
        sinr = sinr_for(needed if signal.shape[-1] > 1 else needed[reception.groups, None])
        bearable_noise = signal / sinr - interference
        reachable = (bearable_noise > _ROUNDING * interference + np.finfo(float).tiny).all(axis=(-2, -1))
        backed_off = np.maximum(interference.max(axis=(-2, -1)) / _HIGHEST_INTERFERENCE, 1.0)
        return np.where(reachable, bearable_noise.min(axis=(-2, -1)), backed_off)
