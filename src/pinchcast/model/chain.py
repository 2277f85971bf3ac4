"""From a design to its value. Every reported number is scored here, in double precision.

    design ──► channel ──► received powers ──► rates ──► value
              channel_of    reception_of     outcome_of   merits_of

A channel (..., K + E + T, n) has a row for each user, then for each eavesdropper and each target; it may end
before either of those. It belongs to a single layout, or it has one layout at each place of its only leading
axis. Over a band, it and the beamformer have an axis for the subcarriers, and a rate is the mean over them,
as with one code across the band.
"""

import dataclasses
import math

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.access.scheme import Reception
from pinchcast.model.channel import channel_of
from pinchcast.model.designs import AnyDesigns, Variables
from pinchcast.model.objective import LeastPower, Outcome
from pinchcast.model.rate import least_in_groups
from pinchcast.model.system import System, watts
from pinchcast.model.users import Layouts

_TRIAL_ILLUMINATION_DBM = -60.0
_SAFETY = 1 + 1e-12  # keeps a target that sets the least power from being missed by rounding


def reception_of(
    system: System, layouts: Layouts, channel: np.ndarray, design: Variables, sharpness: float = math.inf
) -> Reception:
    """What each user and eavesdropper gets of each beam."""
    channel, noise, groups = _listeners(system, layouts, channel)
    snr = access_of(system).snr(channel, design, noise)
    return Reception(snr, groups, system, design.decoding_order, sharpness)


def illumination_of(system: System, layouts: Layouts, channel: np.ndarray, design: Variables) -> np.ndarray:
    """Σ_b |Hₜw_b|², the power that reaches each target in watts; shape (..., T)."""
    return (np.abs(channel[..., layouts.listeners :, :] @ design.beams(system)) ** 2).sum(axis=-1)


def outcome_of(
    system: System, layouts: Layouts, channel: np.ndarray, design: Variables, sharpness: float = math.inf
) -> Outcome:
    """The rates and the power of a ``completed`` design. A finite ``sharpness`` softens every minimum."""
    access = access_of(system)
    rates = system.across_band(access.rates(reception_of(system, layouts, channel, design, sharpness)), -2)
    known = {}
    if channel.shape[-2] > layouts.listeners:
        known["illumination"] = illumination_of(system, layouts, channel, design)
    if design.user_powers is not None:
        known["user_powers"] = np.broadcast_to(design.user_powers, rates.shape)
    if design.shares is not None:
        fed = design.beamformer != 0 if system.combining == "select" else 1
        known["antennas"] = np.broadcast_to(
            (np.count_nonzero(design.shares, axis=-1) * fed).sum(axis=-1), rates.shape[:-1]
        )
    return outcome_at(
        system, layouts, rates, system.across_band(access.power(design), -1), sharpness, **known
    )


def outcome_at(
    system: System,
    layouts: Layouts,
    rates: np.ndarray,
    power: np.ndarray | float,
    sharpness: float = math.inf,
    **known: np.ndarray,
) -> Outcome:
    """The outcome of rates (..., K + E) that no design need have.

    Unless other fields are ``known``, there are no targets, all antennas are on, and users send alike.
    """
    K, groups, batch = layouts.users.shape[1], _own(layouts, layouts.labels), rates.shape[:-1]
    power, (chains, antennas) = np.full(batch, power), layouts.array or _hardware(system)
    usual = {
        "illumination": np.zeros((*batch, 0)),
        "user_powers": (power / K)[..., None].repeat(K * (system.link == "uplink"), axis=-1),
        "antennas": np.full(batch, antennas),
    }
    return Outcome(
        rates=rates[..., :K],
        group_rates=least_in_groups(rates[..., :K], groups, system.G, sharpness),
        leak_rates=rates[..., K:],
        power=power,
        system=system,
        users=_own(layouts, layouts.users),
        groups=groups,
        rf_chains=chains,
        **usual | known,
    )


def _hardware(system: System) -> tuple[int, int]:
    """The RF chains of PASS, and the antennas on the waveguides that are fed."""
    chains = system.M if system.allowed_beamformers is None else 1
    return chains, system.N * (1 if system.combining == "select" else system.M)


def trial_outcome(system: System, layout: Layouts, rates: np.ndarray, power: np.ndarray | float) -> Outcome:
    """The same for asking a plug-in about them: each target just has its illumination, or else a nanowatt."""
    level = _TRIAL_ILLUMINATION_DBM if system.illumination_dbm is None else system.illumination_dbm
    lit = np.full((*rates.shape[:-1], system.targets), watts(level))
    return outcome_at(system, layout, rates, power, illumination=lit)


def full_power(system: System) -> float:
    """The most that an outcome's ``power`` can be, in watts."""
    return system.power * (system.K if system.link == "uplink" else 1)


def merits_of(system: System, layouts: Layouts, channel: np.ndarray, design: Variables) -> np.ndarray:
    """The objective of any design, turned so that higher is better; −∞ where it is infeasible."""
    design = at_least_power(system, layouts, channel, completed(system, layouts, channel, design))
    return layouts.objective.merits(outcome_of(system, layouts, channel, design))


def values_of(system: System, layouts: Layouts, designs: Variables) -> np.ndarray:
    """The objective (R,) of one PASS design for each layout; NaN where it is infeasible."""
    channel = channel_of(system, layouts.receivers, designs.pinched)
    return layouts.objective.from_merits(merits_of(system, layouts, channel, designs))


def completed(system: System, layouts: Layouts, channel: np.ndarray, design: AnyDesigns) -> AnyDesigns:
    """The design with equal shares if it lacks any, and with what its access scheme decides."""
    if system.chooses_shares and design.shares is None and design.positions.shape[-1]:
        design = dataclasses.replace(design, shares=np.full(design.positions.shape, 1 / system.N))
    channel, noise, groups = _listeners(system, layouts, channel)
    return access_of(system).completed(channel, design, noise, groups)


def at_least_power(system: System, layouts: Layouts, channel: np.ndarray, design: AnyDesigns) -> AnyDesigns:
    """If the objective is the least power, scale it until the rates and the illumination are just met."""
    if not isinstance(form := layouts.objective.form, LeastPower):
        return design
    reception = reception_of(system, layouts, channel[..., : layouts.users.shape[1], :], design)
    excess = access_of(system).excess(reception, np.broadcast_to(form.rate, system.G))
    if system.illumination_dbm is not None:
        lit = illumination_of(system, layouts, channel, design).min(axis=-1)
        excess = np.where(lit > 0, np.minimum(excess, lit / watts(system.illumination_dbm) / _SAFETY), excess)
    if design.user_powers is not None:
        return dataclasses.replace(design, user_powers=design.user_powers / excess[..., None])
    beams = design.beams(system) / np.sqrt(excess)[..., None, None]
    return dataclasses.replace(design, beamformer=system.beamformer_of(beams))


def _listeners(system: System, layouts: Layouts, channel: np.ndarray) -> tuple[np.ndarray, ...]:
    """The channel without the targets, the noise power in each of its rows, and each user's group."""
    channel = channel[..., : layouts.listeners, :]
    noise, groups = (
        _own(layouts, layouts.receivers.noise[:, : channel.shape[-2]]),
        _own(layouts, layouts.labels),
    )
    return channel, system.for_all_subcarriers(noise, 1), system.for_all_subcarriers(groups, 1)


def _own(layouts: Layouts, values: np.ndarray) -> np.ndarray:
    """A single layout's values without their first axis, so that they suit a batch of any shape."""
    return values[0] if len(layouts) == 1 else values
