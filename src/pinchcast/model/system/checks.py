"""Refuses keys that are valid one by one, but do not fit together."""

import math
from typing import Annotated, Literal

import numpy as np

from pinchcast.errors import UsageError
from pinchcast.model.system.band import WIDEST_BAND, Band
from pinchcast.model.system.geometry import POSITION_TOLERANCE
from pinchcast.model.system.keys import ACCESS_SCHEMES, MOST_SUBCARRIERS, AccessRule
from pinchcast.settings import Range, convert

MAX_TOTAL_LOSS_DB = 300.0  # beyond it the far end underflows single precision


def check_together(system: Band) -> None:
    """Raise a ``UsageError`` that names the first conflict."""
    of_the_room = (_check_lists, _check_feeds, _check_heights, _check_waveguides)
    for check in (_check_access, _check_targets, *of_the_room, _check_groups, _check_link, _check_band):
        check(system)


def _check_access(system: Band) -> None:
    if isinstance(system.access, AccessRule):
        convert("extra_beams", system.access.extra_beams, Annotated[int, Range(0, 1024)])
    else:
        convert("access", system.access, Literal[tuple(ACCESS_SCHEMES)])
    if system.has_access_rule and system.link == "uplink":
        raise UsageError(f"access={system.access} is for the downlink: in link=uplink, use sdma or noma.")
    if system.beam_count > system.G and system.combining != "multiplex":
        raise UsageError(
            f"access={system.access} needs a beam of its own, which combining={system.combining} cannot "
            "form: use combining=multiplex."
        )


def _check_targets(system: Band) -> None:
    if system.illumination_dbm is not None and not system.targets:
        raise UsageError(
            f"illumination_dbm={system.illumination_dbm:g} is what each target must receive, but "
            "targets=0: set targets=1 or more."
        )
    if system.targets and (system.link == "uplink" or system.has_band):
        raise UsageError(
            f"targets={system.targets} needs the narrowband downlink: set link=downlink and "
            "bandwidth_mhz=0, or targets=0."
        )


def _check_lists(system: Band) -> None:
    lists = {"waveguide_y": system.given_y, "waveguide_h": system.given_h, "feed_x": system.feed_x}
    for key, values in lists.items():
        if isinstance(values, tuple) and len(values) != system.M:
            raise UsageError(
                f"{key} lists {len(values)} values, but M={system.M}: give one for each waveguide."
            )


def _check_feeds(system: Band) -> None:
    if system.feed_x is None:
        return
    for m, (start, feed, end) in enumerate(zip(system.starts, system.feeds, system.ends, strict=True)):
        span = f"waveguide {m + 1}, which runs from x = {start:.12g} to {end:.12g} m"
        if not start - POSITION_TOLERANCE <= feed <= end + POSITION_TOLERANCE:
            mend = "give a [list] with a feed within each segment" if system.in_a_row else "move it"
            raise UsageError(f"feed_x={feed:g} is not on {span}: {mend}.")
        if system.radiation == "proportional" and min(feed - start, end - feed) > POSITION_TOLERANCE:
            raise UsageError(
                f"radiation=proportional needs each feed at an end, but feed_x={feed:g} is inside {span}: "
                "move the feed, or use another radiation."
            )


def _check_heights(system: Band) -> None:
    if system.user_height == "file":
        return
    heights = np.atleast_1d(system.user_height)
    if heights[0] > heights[-1]:
        raise UsageError(f"user_height={heights.tolist()} is a range: give the lower height first.")
    if heights[-1] > system.highest_receiver:
        raise UsageError(
            f"user_height reaches {heights[-1]:g} m, but a receiver must be 1 cm below every antenna: "
            f"use at most {system.highest_receiver:.6g}, or raise h and waveguide_h."
        )


def _check_waveguides(system: Band) -> None:
    if system.given_y is not None and system.in_a_row and np.ptp(system.given_y):
        raise UsageError(
            "With waveguides=segmented, all waveguides have the same y: give waveguide_y one value M "
            "times, or use waveguides=parallel."
        )
    if system.given_y is not None and not system.in_a_row:
        y, z = system.waveguide_y, system.waveguide_h
        apart = np.hypot(y - y[:, None], z - z[:, None])[np.triu_indices(system.M, 1)]
        if (apart < system.spacing - POSITION_TOLERANCE).any():
            raise UsageError(
                f"waveguide_y puts two waveguides closer than half a wavelength "
                f"({1e3 * system.spacing:.3f} mm): move one."
            )
    most = math.floor((system.length + POSITION_TOLERANCE / 2) / system.spacing) + (not system.in_a_row)
    if most < system.N:
        where = f"a segment of Dx/M={system.length:g}" if system.in_a_row else f"Dx={system.Dx:g}"
        raise UsageError(
            f"N={system.N} antennas do not fit on {where} m when half a wavelength "
            f"({1e3 * system.spacing:.3f} mm) apart: use N={most} or fewer, or a larger Dx."
        )
    if system.loss_db_per_m * system.length > MAX_TOTAL_LOSS_DB:
        raise UsageError(
            f"loss_db_per_m={system.loss_db_per_m:g} over a waveguide of {system.length:g} m is more than "
            f"the limit of {MAX_TOTAL_LOSS_DB:g} dB: lower it or Dx (0.08 dB/m is usual)."
        )


def _check_groups(system: Band) -> None:
    if system.G > system.K:
        raise UsageError(
            f"G={system.G} groups need as many users, but K={system.K}: a group would be empty. "
            "Lower G or raise K."
        )
    if system.combining == "division" and system.link == "downlink":
        if system.G != system.M or system.superposed:
            raise UsageError(
                f"combining=division gives each of the M={system.M} waveguides its own message: "
                f"set G={system.M}, and an access other than noma."
            )
    elif system.G > 1 and system.combining in ("aggregate", "select"):
        raise UsageError(
            f"combining={system.combining} carries one message, but G={system.G}: "
            "use combining=multiplex or division, or G=1."
        )


def _check_link(system: Band) -> None:
    uplink = system.link == "uplink"
    if system.eavesdroppers and (uplink or system.G > 1):
        raise UsageError(
            f"eavesdroppers={system.eavesdroppers} listen to one message on the downlink: "
            "set G=1 and link=downlink, or eavesdroppers=0."
        )
    if system.power_control and not uplink:
        raise UsageError(
            "power_control=true is for link=uplink. On the downlink, the beamformer sets the powers: set "
            "link=uplink, or drop power_control."
        )
    if uplink and system.G not in (1, system.K):
        raise UsageError(
            f"In link=uplink each of the K={system.K} users has its own message: drop G={system.G}."
        )
    if uplink and system.combining != "multiplex":
        raise UsageError(
            f"link=uplink has an RF chain for each waveguide, so combining={system.combining} has no "
            "meaning: use combining=multiplex."
        )
    if uplink and isinstance(system.noise_dbm, tuple):
        raise UsageError(
            "In link=uplink the noise is that of the receiver, so it cannot differ by user: "
            "give noise_dbm one number."
        )


def _check_band(system: Band) -> None:
    band, widest = f"bandwidth_mhz={system.bandwidth_mhz:g}", WIDEST_BAND * 1e3 * system.fc_ghz
    if system.bandwidth_mhz > widest * (1 + 1e-12):
        raise UsageError(
            f"{band} is more than a tenth of the carrier, and the model holds n_eff and the loss "
            f"constant across the band: use at most {widest:g}, or raise fc_ghz."
        )
    if system.has_band and (system.G, system.access, system.link) != (1, "sdma", "downlink"):
        raise UsageError(
            f"{band} is for one message on the downlink: set G=1, access=sdma and link=downlink."
        )
    if system.has_band and system.chooses_shares:
        raise UsageError(
            f"{band} needs fixed power fractions, but radiation={system.radiation} optimises them: use "
            "radiation=equal or proportional."
        )
    if system.subcarrier_count > MOST_SUBCARRIERS:
        raise UsageError(
            f"{band} in a room of Dx={system.Dx:g} m needs {system.subcarrier_count} subcarriers, and "
            f"the limit is {MOST_SUBCARRIERS}: lower one of them, or set subcarriers."
        )
