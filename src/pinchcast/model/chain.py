"""From a design to its value. Every reported number is scored here, in double precision.

    design ──► channel ──► received powers ──► rates ──► value
              channel_of    reception_of     outcome_of   merits_of

A channel (..., K + E + T, n) has a row for each user, then for each eavesdropper and each target; it may end
before either of those. It belongs to a single layout, or it has one layout at each place of its only leading
axis. Over a band, it and the beamformer have an axis for the subcarriers, and a rate is the mean over them,
as with one code across the band.
"""

import math
from typing import Any

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.access.scheme import Reception
from pinchcast.model.channel import channel_of
from pinchcast.model.design_view import view_of
from pinchcast.model.designs import AnyDesigns, Variables
from pinchcast.model.objective import LeastPower
from pinchcast.model.outcome import Outcome, outcome_at
from pinchcast.model.system import System, watts
from pinchcast.model.users import Layouts
from pinchcast.model.variables import VARIABLES

_SAFETY = 1 + 1e-12  # keeps a target that sets the least power from being missed by rounding


def reception_of(
    system: System, layouts: Layouts, channel: np.ndarray, design: Variables, p: float = math.inf
) -> Reception:
    """What each user and eavesdropper gets of each beam."""
    channel, noise, groups = _listeners(system, layouts, channel)
    snr = access_of(system).snr(channel, design, noise)
    return Reception(snr, groups, system, design.decoding_order, p, design.declared)


def illumination_of(system: System, layouts: Layouts, channel: np.ndarray, design: Variables) -> np.ndarray:
    """Σ_b |Hₜw_b|², the power that reaches each target in watts; shape (..., T)."""
    return (np.abs(channel[..., layouts.listeners :, :] @ design.beams(system)) ** 2).sum(axis=-1)


def outcome_of(
    system: System, layouts: Layouts, channel: np.ndarray, design: Variables, p: float = math.inf
) -> Outcome:
    """The rates and the power of a ``completed`` design. A finite p puts a soft minimum for each minimum."""
    access = access_of(system)
    rates = system.across_band(access.rates(reception_of(system, layouts, channel, design, p)), -2)
    fields: dict[str, Any] = {"design": view_of(system, layouts, channel, design, rates.shape[:-1])}
    if channel.shape[-2] > layouts.listeners:
        fields["illumination"] = illumination_of(system, layouts, channel, design)
    for name, values in design.optional().items():
        fields |= VARIABLES[name].outcome_fields(system, values, design.beamformer)
    return outcome_at(system, layouts, rates, system.across_band(access.power(design), -1), p, **fields)


def merits_of(system: System, layouts: Layouts, channel: np.ndarray, design: Variables) -> np.ndarray:
    """The merit of any design, as ``objective.py`` defines it."""
    design = at_least_power(system, layouts, channel, completed(system, layouts, channel, design))
    return layouts.objective.merits(outcome_of(system, layouts, channel, design))


def values_of(system: System, layouts: Layouts, designs: Variables) -> np.ndarray:
    """The objective (R,) of one PASS design for each layout; NaN where it is infeasible."""
    channel = channel_of(system, layouts.receivers, designs.pinched)
    return layouts.objective.from_merits(merits_of(system, layouts, channel, designs))


def completed(system: System, layouts: Layouts, channel: np.ndarray, design: AnyDesigns) -> AnyDesigns:
    """The design with a default for each variable that it lacks, and with what its access scheme decides."""
    for name, variable in VARIABLES.items():
        if getattr(design, name) is None and variable.applies(system):
            design = design.replace(**{name: variable.default(system, design.positions, channel)})
    channel, noise, groups = _listeners(system, layouts, channel)
    return access_of(system).completed(channel, design, noise, groups)


def for_each_design(channel: np.ndarray, design: Variables) -> np.ndarray:
    """The channel with the batch's axes, also for designs that differ only in their declared variables."""
    if design.declared is None:
        return channel
    batch = np.broadcast_shapes(channel.shape[:-2], design.declared.shape[:-1])
    return np.broadcast_to(channel, batch + channel.shape[-2:])


def at_least_power(system: System, layouts: Layouts, channel: np.ndarray, design: AnyDesigns) -> AnyDesigns:
    """If the objective is the least power, scale it until the rates and the illumination are just met."""
    if not isinstance(form := layouts.objective.form, LeastPower):
        return design
    reception = reception_of(system, layouts, channel[..., : layouts.users.shape[1], :], design)
    excess = access_of(system).excess(reception, np.broadcast_to(form.rate, system.G))
    if system.illumination_dbm is not None:
        lit = illumination_of(system, layouts, channel, design).min(axis=-1)
        excess = np.where(lit > 0, np.minimum(excess, lit / watts(system.illumination_dbm) / _SAFETY), excess)
    return access_of(system).attenuated(design, excess)


def _listeners(system: System, layouts: Layouts, channel: np.ndarray) -> tuple[np.ndarray, ...]:
    """The channel without the targets, the noise power in each of its rows, and each user's group."""
    channel = channel[..., : layouts.listeners, :]
    noise = layouts.batched(layouts.receivers.noise[:, : channel.shape[-2]])
    groups = layouts.batched(layouts.labels)
    return channel, system.for_all_subcarriers(noise, 1), system.for_all_subcarriers(groups, 1)
