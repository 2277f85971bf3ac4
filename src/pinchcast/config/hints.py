"""Warnings about settings that are valid, but whose results are easily misread."""

import math
from collections.abc import Iterator

from pinchcast.config.plugins import Plugin
from pinchcast.model.objective import LeastPower, MaxMin, Objective, WeightedSum
from pinchcast.model.system import System

# Antennas that need this share of the grid points near a user lose about 1 bit/s/Hz.
_CROWDED = 1 / 3


def hints(system: System, algorithm: Plugin, objective: Objective) -> Iterator[str]:
    """The warnings for a job."""
    G, K, form = system.G, system.K, objective.form
    if G > system.M and system.access == "sdma":
        yield _against_interference(system, objective)
    if G == 1 < K and isinstance(form, WeightedSum) and not form.secret:
        yield f"With G=1 the sum rate has one term, the least rate. The usual sum needs G = K: set G={K}."
    if G == 1 < K and system.access in ("noma", "oma"):
        yield (
            f"access={system.access} has no effect on the one message of G=1. "
            f"G={K} gives each user its own message."
        )
    if system.has_band and system.subcarrier_count < system.subcarriers_needed:
        yield (
            f"subcarriers={system.subcarriers} are too few for {system.bandwidth_mhz:g} MHz in this room, "
            f"so the rates may miss a fade. Use {system.subcarriers_needed} or more, or null."
        )
    on_grid = algorithm.target.startswith("pinchcast.") and algorithm.traits.uses_L(algorithm.options)
    is_built_in = system.chooses_shares or system.N == system.L  # the places are then meant to be few
    # The metres of a waveguide that are near a user.
    near_a_user = min(system.length, 2 * math.hypot(system.waveguide_h.min(), system.Dy / 4))
    if on_grid and not is_built_in and system.N * system.Dx / (system.L - 1) > _CROWDED * near_a_user:
        yield (
            f"The grid of L={system.L} points has too few points near a user for N={system.N} antennas, so "
            "it limits the result. Raise L, or allow any position with algo=anneal algo.continuous=true."
        )


def _against_interference(system: System, objective: Objective) -> str:
    """Cancellation costs the uplink nothing, but on the downlink it leaves one beam for all messages."""
    G, M, effect, other = system.G, system.M, "interference limits the rates", ""
    if system.link == "uplink":
        return (
            f"K={G} users send to only M={M} waveguides, so interference limits the linear receiver. "
            f"M={G} separates them. access=noma cancels much of the interference."
        )
    if isinstance(objective.form, MaxMin):
        other = " access=rsma raises the least rate at a high power. So can access=noma, with its one beam."
    elif isinstance(objective.form, LeastPower):
        effect, other = "no power may be enough", " access=noma reaches the rate, but needs much more power."
    elif isinstance(objective.form, WeightedSum) and not objective.form.floor:
        effect, other = "some groups may get no rate", " objective.floor sets a minimum rate for each."
    cause = f"G={G} messages share only M={M} waveguides, so {effect} (except for baseline=tdma)."
    return f"{cause} M={G} separates them.{other}"
