"""From a channel and a beamformer to the rates. Every reported number is scored here, in double precision.

A channel (..., K + E, n) has a row for each user and then for each eavesdropper. It belongs to a single
layout, or it has one layout at each place of its only leading axis. A beamformer is (..., n) or (..., n, G)
in √W. In the uplink it holds each user's unit receive filter, which acts as H @ w.
"""

import numpy as np

from pinchcast.model.channel import Pinched, channel_of
from pinchcast.model.objective import LeastPower, Outcome
from pinchcast.model.rate import rate, sinr
from pinchcast.model.system import System
from pinchcast.model.users import Layouts

_ROUNDING = 1e-14  # the relative error of a received power
_LOUDEST_INTERFERENCE = 1e5  # over the noise, in a design that cannot reach its target rate


def outcome_of(
    system: System, layouts: Layouts, channel: np.ndarray, w: np.ndarray, order: np.ndarray | None = None
) -> Outcome:
    """What the designs achieve. ``order`` (..., G) holds a decoding order that was fixed beforehand."""
    users, groups, noise = (_own(layouts, each) for each in (layouts.users, layouts.labels, layouts.noise))
    K = groups.shape[-1]
    to_users, power = channel[..., :K, :], (np.abs(_columns(system, w)) ** 2).sum(axis=(-2, -1))
    if system.link == "uplink":
        rates, power = rate(_uplink_sinr(system, layouts, to_users, w, order)), np.array(K * system.power)
    elif system.superposed:
        signal, interference = _decodings(system, layouts, to_users, w, order)
        ratios, member = signal / (interference + noise[..., None]), _members(system, layouts)
        others = np.where(member, np.inf, ratios).min(axis=-2, keepdims=True)
        rates = rate(np.where(member, np.minimum(ratios, others), np.inf).min(axis=-1))
    else:
        rates = rate(sinr(to_users, w, noise, groups if system.G > 1 else None))
    leaks = rates[..., :0]
    if channel.shape[-2] > K:
        leaks = rate(sinr(channel[..., K:, :], w, _own(layouts, layouts.receivers.noise)[..., K:]))
    return Outcome(
        rates=rates,
        group_rates=np.where(_members(system, layouts), rates[..., None], np.inf).min(axis=-2),
        leak_rates=leaks,
        power=np.broadcast_to(power, rates.shape[:-1]),
        system=system,
        users=users,
        groups=groups,
    )


def values_of(system: System, layouts: Layouts, positions: np.ndarray, w: np.ndarray) -> np.ndarray:
    """The objective (R,) of PASS designs with positions (R, M, N), once settled; NaN if infeasible."""
    channel = channel_of(system, layouts.receivers, Pinched(positions))
    return layouts.objective.values(
        outcome_of(system, layouts, channel, settled(system, layouts, channel, w))
    )


def decoding_order(system: System, layouts: Layouts, channel: np.ndarray, w: np.ndarray) -> np.ndarray:
    """The messages (..., G) in the order of cancellation: the weakest group or the strongest sender first."""
    channel, member = channel[..., : layouts.users.shape[1], :], _members(system, layouts)
    if system.link == "uplink":
        return np.argsort(-np.vecdot(channel, channel).real, axis=-1, kind="stable")
    gains = (np.abs(channel @ _columns(system, w)) ** 2).sum(axis=-1) / _own(layouts, layouts.noise)
    return np.argsort(np.where(member, gains[..., None], np.inf).min(axis=-2), axis=-1, kind="stable")


def settled(system: System, layouts: Layouts, channel: np.ndarray, w: np.ndarray) -> np.ndarray:
    """The beamformers with what the model decides itself: the uplink's filters, or the least power."""
    if system.link == "uplink":
        return _mmse_filters(system, layouts, channel)
    return at_least_power(system, layouts, channel, w)


def at_least_power(
    system: System, layouts: Layouts, channel: np.ndarray, w: np.ndarray, order: np.ndarray | None = None
) -> np.ndarray:
    """If the objective is the least power, scale w so that the rate is just reached, where any scale does.

    Elsewhere the power is kept low enough for the noise to count. A rate that interference allows only in the
    limit of infinite power would otherwise be reached by rounding.
    """
    if not isinstance(form := layouts.objective.form, LeastPower):
        return w
    signal, interference = _decodings(system, layouts, channel[..., : layouts.users.shape[1], :], w, order)
    spare, noise = signal / (2**form.rate - 1) - interference, _own(layouts, layouts.noise)[..., None]
    reachable = (spare > _ROUNDING * interference).all(axis=(-2, -1))
    too_loud = (interference / noise).max(axis=(-2, -1)) / _LOUDEST_INTERFERENCE
    scale = np.where(reachable, (spare / noise).min(axis=(-2, -1)), np.maximum(too_loud, 1.0)) ** -0.5
    return w * scale.reshape(*scale.shape, *(1 for _ in system.beamformer_shape(1)))


def _own(layouts: Layouts, values: np.ndarray) -> np.ndarray:
    """A single layout's values without their first axis, so that they suit a batch of any shape."""
    return values[0] if len(layouts) == 1 else values


def _columns(system: System, w: np.ndarray) -> np.ndarray:
    return w[..., None] if system.G == 1 else w


def _members(system: System, layouts: Layouts) -> np.ndarray:
    """Whether user k is in group g; shape (..., K, G)."""
    return _own(layouts, layouts.labels)[..., None] == np.arange(system.G)


def _still_heard(
    system: System, layouts: Layouts, channel: np.ndarray, w: np.ndarray, order: np.ndarray | None
) -> np.ndarray:
    """Whether message j still interferes while message g is decoded; shape (..., G, G) for j and g."""
    if system.access == "sdma":
        return ~np.eye(system.G, dtype=bool)
    places = (decoding_order(system, layouts, channel, w) if order is None else order).argsort(axis=-1)
    return places[..., :, None] > places[..., None, :]


def _decodings(
    system: System, layouts: Layouts, channel: np.ndarray, w: np.ndarray, order: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The signal and the interference (..., K, G) of message g at user k; the signal is ∞ if k skips it."""
    heard, needed = np.abs(channel @ _columns(system, w)) ** 2, _members(system, layouts)
    still_heard = _still_heard(system, layouts, channel, w, order)
    if system.superposed:
        needed = needed | (needed @ still_heard)
    return np.where(needed, heard, np.inf), heard @ still_heard


def _uplink_sinr(
    system: System, layouts: Layouts, channel: np.ndarray, w: np.ndarray, order: np.ndarray | None
) -> np.ndarray:
    filters = _columns(system, w)
    heard = system.power * np.abs(channel @ filters) ** 2  # user j through filter k
    interference = (heard * _still_heard(system, layouts, channel, w, order)).sum(axis=-2)
    noise = _own(layouts, layouts.noise) * (np.abs(filters) ** 2).sum(axis=-2)
    return np.diagonal(heard, axis1=-2, axis2=-1) / np.maximum(interference + noise, np.finfo(float).tiny)


def _mmse_filters(system: System, layouts: Layouts, channel: np.ndarray) -> np.ndarray:
    """Filter k is column k of the pseudo-inverse of [Hᴴ; I], taken over the users whom it still hears.

    With that matrix as QR and the users in reverse decoding order, Q holds the filters with cancellation.
    """
    scaled, (K, n) = (
        channel * np.sqrt(system.power / _own(layouts, layouts.noise))[..., None],
        channel.shape[-2:],
    )
    reverse = decoding_order(system, layouts, channel, channel)[..., ::-1]
    columns = np.take_along_axis(scaled, reverse[..., None], axis=-2).conj().swapaxes(-2, -1)
    q = np.linalg.qr(np.concatenate([columns, np.broadcast_to(np.eye(K), (*columns.shape[:-2], K, K))], -2)).Q
    filters = (
        q[..., :n, :] if system.access == "noma" else q[..., :n, :] @ q[..., n:, :].conj().swapaxes(-2, -1)
    )
    filters = np.take_along_axis(filters, reverse.argsort(axis=-1)[..., None, :], axis=-1)
    filters = np.where(filters.any(axis=-2, keepdims=True), filters, 1)  # a user whom nothing hears
    filters /= np.linalg.norm(filters, axis=-2, keepdims=True)
    return filters[..., 0] if system.G == 1 else filters
