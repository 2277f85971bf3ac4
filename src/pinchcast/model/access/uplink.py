"""The uplink: each user sends its own message, and each RF chain adds the noise σ².

Each sends at Pt, unless ``power_control`` lets the design choose.
Beam k is the unit receive filter for user k, which acts as H @ w. With ``access=noma`` the receiver also
cancels each user that it has decoded.
"""

import numpy as np

from pinchcast.model.access.scheme import Decoding, Reception, received
from pinchcast.model.designs import AnyDesigns, Variables
from pinchcast.model.system import System

_NEGLIGIBLE_EXCESS = 1e-10  # of a total power, relative to it


class Uplink(Decoding):
    """The minimum mean-square error (MMSE) receiver, with or without successive cancellation."""

    @property
    def directions(self) -> int:
        """The filters follow from the channel, so there is nothing to choose."""
        return 0

    def completed(
        self, channel: np.ndarray, design: AnyDesigns, noise: np.ndarray, groups: np.ndarray
    ) -> AnyDesigns:
        """The MMSE filters replace the beams. If a design names no order, the strongest user comes first."""
        order, cancels = design.decoding_order, self.system.access == "noma"
        if order is None:
            order = strongest_first(channel)
        scaled = channel * np.sqrt(self.sent(design) / noise)[..., None]
        filters = self.system.beamformer_of(mmse_filters(scaled, order, cancels))
        order = np.broadcast_to(order, scaled.shape[:-1]) if cancels else None
        return design.replace(beamformer=filters, decoding_order=order)

    def sent(self, design: Variables) -> np.ndarray:
        """Each user's power in watts; shape (..., K)."""
        return np.full(self.system.G, self.system.power) if design.user_powers is None else design.user_powers

    def sending(self, design: AnyDesigns, powers: np.ndarray) -> AnyDesigns:
        """The design with these powers (..., K), in watts."""
        return design.replace(user_powers=powers)

    def load(self, design: Variables) -> np.ndarray:
        """Pt limits each user."""
        return self.sent(design).max(axis=-1) / self.system.power

    def power(self, design: Variables) -> np.ndarray:
        """The power of all users together."""
        full = np.array(self.system.G * self.system.power)
        return full if design.user_powers is None else design.user_powers.sum(axis=-1)

    def attenuated(self, design: AnyDesigns, factor: np.ndarray) -> AnyDesigns:
        """The design with every user's power divided by a factor (...)."""
        return self.sending(design, self.sent(design) / factor[..., None])

    def snr(self, channel: np.ndarray, design: Variables, noise: np.ndarray) -> np.ndarray:
        """Each user's power (a column) after each filter (a row), over the noise that it lets through."""
        beams = design.beams(self.system)
        heard = self.sent(design)[..., None] * np.abs(received(channel, beams)) ** 2
        passed = np.maximum(noise * (np.abs(beams) ** 2).sum(axis=-2), np.finfo(float).tiny)
        return heard.swapaxes(-2, -1) / passed[..., None]

    def decodings(self, reception: Reception) -> tuple[np.ndarray, np.ndarray]:
        """Each filter decodes its own user, and those who are not cancelled yet interfere."""
        interference = np.vecdot(reception.snr, reception.still_heard.swapaxes(-2, -1))
        return np.diagonal(reception.snr, axis1=-2, axis2=-1)[..., None], interference[..., None]


def dual_powers(channel: np.ndarray, beams: np.ndarray, to_uplink: bool) -> np.ndarray:
    """Uplink-downlink duality: the powers (..., K) that give the other link the same SINRs and total power.

    The channel (..., K, n) is scaled by 1/σ. The ``beams`` (..., n, K) are this link's beams or filters, and
    their squared norms are its powers.
    """
    sent = (np.abs(beams) ** 2).sum(axis=-2)
    crosstalk = np.abs(channel @ beams) ** 2 * ~np.eye(sent.shape[-1], dtype=bool)  # at receiver k, from j
    if not to_uplink:
        gains = crosstalk / np.where(sent > 0, sent, 1)[..., None, :]  # a beam that is off has no crosstalk
        crosstalk = gains.swapaxes(-2, -1) * sent[..., None, :]
    matrix = np.eye(sent.shape[-1]) * (1 + crosstalk.sum(axis=-1, keepdims=True)) - crosstalk.swapaxes(-2, -1)
    powers = np.abs(np.linalg.solve(matrix, sent[..., None])[..., 0])
    # At an extreme SNR, rounding can add to the total power. That excess is taken out again.
    excess = powers.sum(axis=-1) / np.maximum(sent.sum(axis=-1), np.finfo(float).tiny)
    return powers / np.where(excess > 1 + _NEGLIGIBLE_EXCESS, excess, 1)[..., None]


def strongest_first(channel: np.ndarray) -> np.ndarray:
    """The default decoding order (..., K) on a channel (..., K, n). In a tie, the earlier user is first."""
    return np.argsort(-np.vecdot(channel, channel).real, axis=-1, kind="stable")


def mmse_filters(channel: np.ndarray, order: np.ndarray, cancels: bool) -> np.ndarray:
    """Unit filters (..., n, K) for a channel (..., K, n) that is scaled by each user's √power/σ.

    Filter k is column k of the pseudo-inverse of [Hᴴ; I], over the users that are not cancelled. With that
    matrix as QR and the users in the reverse of ``order`` (..., K), Q holds the filters with cancellation.
    """
    (K, n), reverse = channel.shape[-2:], np.broadcast_to(order[..., ::-1], channel.shape[:-1])
    columns = np.take_along_axis(channel, reverse[..., None], axis=-2).conj().swapaxes(-2, -1)
    identity = np.broadcast_to(np.eye(K), (*columns.shape[:-2], K, K))
    q = np.linalg.qr(np.concatenate([columns, identity], axis=-2)).Q
    filters = q[..., :n, :] if cancels else q[..., :n, :] @ q[..., n:, :].conj().swapaxes(-2, -1)
    filters = np.take_along_axis(filters, reverse.argsort(axis=-1)[..., None, :], axis=-1)
    heard = np.linalg.norm(filters, axis=-2, keepdims=True) > 0
    filters = np.where(heard, filters, 1)  # any filter will do for a user with a channel of zeros
    return filters / np.linalg.norm(filters, axis=-2, keepdims=True)


def robust_filters(system: System, draws: np.ndarray, design: Variables, noise: np.ndarray) -> np.ndarray:
    """Unit filters for draws (S, K, n) of the channel, in the shape of a beamformer.

    Each has the highest mean signal over the mean interference and noise. That is the principal generalised
    eigenvector of two covariance matrices (Shahbazpanahi et al., IEEE Trans. Signal Process. 51, 2003).
    """
    from scipy.linalg import eigh

    scaled = draws.swapaxes(0, 1) * np.sqrt(Uplink(system).sent(design) / noise / len(draws))[:, None, None]
    covariances, (K, n) = scaled.conj().swapaxes(1, 2) @ scaled, draws.shape[1:]
    interferes = Reception(np.zeros((K, K)), np.arange(K), system, design.decoding_order).still_heard
    others = np.eye(n) + np.tensordot(interferes.T, covariances, axes=1)
    filters = np.array([eigh(own, rest)[1][:, -1] for own, rest in zip(covariances, others, strict=True)]).T
    return system.beamformer_of(filters / np.linalg.norm(filters, axis=0))
