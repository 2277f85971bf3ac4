"""From a design to its value. Every reported number is scored here, in double precision.

    design ──► channel ──► received powers ──► rates ──► value
              channel_of    reception_of     outcome_of   merits_of

A channel (..., K + E, n) has a row for each user and then for each eavesdropper. It belongs to a single
layout, or it has one layout at each place of its only leading axis. Over a band, it and the beamformer
have an axis for the subcarriers, and a rate is the mean over them, as with one code across the band.
"""

import dataclasses
import math

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.access.scheme import Reception
from pinchcast.model.channel import Pinched, channel_of
from pinchcast.model.designs import AnyDesigns, Variables
from pinchcast.model.objective import LeastPower, Outcome
from pinchcast.model.rate import least, sinr_for
from pinchcast.model.system import System
from pinchcast.model.users import Layouts

_ROUNDING = 1e-14  # the relative error of a received power
_LOUDEST_INTERFERENCE = 1e5  # over the noise, in a design that cannot reach its target rate


def reception_of(
    system: System, layouts: Layouts, channel: np.ndarray, design: Variables, sharpness: float = math.inf
) -> Reception:
    """What each receiver gets of each beam."""
    noise, wanted = _receivers(system, layouts, channel)
    snr = access_of(system).snr(channel, design.beams(system), noise)
    return Reception(snr, wanted, design.decoding_order, sharpness)


def outcome_of(
    system: System, layouts: Layouts, channel: np.ndarray, design: Variables, sharpness: float = math.inf
) -> Outcome:
    """The rates and the power of a ``completed`` design. A finite ``sharpness`` softens every minimum."""
    access, K = access_of(system), layouts.users.shape[1]
    reception = reception_of(system, layouts, channel, design, sharpness)
    rates = system.across_band(access.rates(reception), -2)
    power = system.across_band(access.power(design.beams(system)), -1)
    members = _own(layouts, layouts.labels)[..., None] == np.arange(system.G)
    return Outcome(
        rates=rates[..., :K],
        group_rates=least(rates[..., :K, None], sharpness, axis=-2, where=members),
        leak_rates=rates[..., K:],
        power=np.broadcast_to(power, rates.shape[:-1]),
        system=system,
        users=_own(layouts, layouts.users),
        groups=_own(layouts, layouts.labels),
    )


def outcome_at(system: System, layout: Layouts, rates: np.ndarray, power: np.ndarray | float) -> Outcome:
    """The outcome of rates (..., K + E) that no design need have, to ask a layout's objective about them."""
    K, labels = layout.users.shape[1], layout.labels[0]
    return Outcome(
        rates=rates[..., :K],
        group_rates=least(rates[..., :K, None], axis=-2, where=labels[:, None] == np.arange(system.G)),
        leak_rates=rates[..., K:],
        power=np.broadcast_to(power, rates.shape[:-1]),
        system=system,
        users=layout.users[0],
        groups=labels,
    )


def full_power(system: System) -> float:
    """The most that an outcome's ``power`` can be, in watts."""
    return system.power * (system.K if system.link == "uplink" else 1)


def merits_of(system: System, layouts: Layouts, channel: np.ndarray, design: Variables) -> np.ndarray:
    """The objective of any design, turned so that higher is better; −∞ where it is infeasible."""
    design = at_least_power(system, layouts, channel, completed(system, layouts, channel, design))
    return layouts.objective.merits(outcome_of(system, layouts, channel, design))


def values_of(system: System, layouts: Layouts, designs: Variables) -> np.ndarray:
    """The objective (R,) of one PASS design for each layout; NaN where it is infeasible."""
    channel = channel_of(system, layouts.receivers, Pinched(designs.positions))
    return layouts.objective.from_merits(merits_of(system, layouts, channel, designs))


def completed(system: System, layouts: Layouts, channel: np.ndarray, design: AnyDesigns) -> AnyDesigns:
    """The design with what its access scheme decides on this channel: a missing order, and filters."""
    noise, wanted = _receivers(system, layouts, channel)
    beams, order = access_of(system).completed(
        channel, design.beams(system), design.decoding_order, noise, wanted
    )
    return dataclasses.replace(design, beamformer=system.beamformer_of(beams), decoding_order=order)


def at_least_power(system: System, layouts: Layouts, channel: np.ndarray, design: AnyDesigns) -> AnyDesigns:
    """If the objective is the least power, scale W so that the rate is just reached, where any scale does.

    Elsewhere the power is kept low enough for the noise to count. A rate that interference allows only in the
    limit of infinite power would otherwise be reached by rounding.
    """
    if not isinstance(form := layouts.objective.form, LeastPower):
        return design
    to_users = channel[..., : layouts.users.shape[1], :]
    signal, interference = access_of(system).decodings(reception_of(system, layouts, to_users, design))
    bearable_noise = signal / sinr_for(form.rate) - interference
    reachable = (bearable_noise > _ROUNDING * interference + np.finfo(float).tiny).all(axis=(-2, -1))
    too_loud = np.maximum(interference.max(axis=(-2, -1)) / _LOUDEST_INTERFERENCE, 1.0)
    excess = np.where(reachable, bearable_noise.min(axis=(-2, -1)), too_loud)
    beams = design.beams(system) / np.sqrt(excess)[..., None, None]
    return dataclasses.replace(design, beamformer=system.beamformer_of(beams))


def _receivers(system: System, layouts: Layouts, channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The noise power of each receiver, and the message that it wants. Eavesdroppers want the first."""
    rows = channel.shape[-2]
    groups = np.zeros((len(layouts), rows), np.int64)
    groups[:, : layouts.users.shape[1]] = layouts.labels
    wanted = groups[..., None] == np.arange(system.G)
    noise = _own(layouts, layouts.receivers.noise[:, :rows])
    return system.for_all_subcarriers(noise, 1), system.for_all_subcarriers(_own(layouts, wanted), 2)


def _own(layouts: Layouts, values: np.ndarray) -> np.ndarray:
    """A single layout's values without their first axis, so that they suit a batch of any shape."""
    return values[0] if len(layouts) == 1 else values
