"""Multi-start gradient ascent for W on a given channel, for any objective and access scheme.

1. Take the warm starts, and add random starts that the hardware can form.
2. Move each to a local optimum of a very smooth score (``gradient.py``).
3. Refine the most promising result on ever sharper minima.
4. Return the candidate with the best true value. The warm starts compete as they came.
"""

from collections.abc import Sequence

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.channel import Transmitter
from pinchcast.model.designs import Variables, no_positions
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.model.variables import VARIABLES
from pinchcast.model.variables.powers import LOWEST_START
from pinchcast.solvers.general.beams import common_stream_start, restore_zero_beams
from pinchcast.solvers.general.gradient import refined
from pinchcast.solvers.general.score import Candidate, best, ranked
from pinchcast.solvers.general.settings import SETTINGS


def best_beamformer(
    system: System,
    layout: Layouts,
    transmitter: Transmitter,
    channel: np.ndarray,
    warm_starts: Sequence[Variables],
    rng: np.random.Generator | None = None,
) -> Variables:
    """The best completed design on a channel (K + E + T, n). Without an ``rng``, there are no random starts."""
    warm = [Candidate.of(system, layout, each, channel) for each in warm_starts]
    starts = [(each, SETTINGS.warm_start_stages) for each in ranked(warm)[: SETTINGS.refined_warm_starts]]
    if rng:
        count = SETTINGS.random_starts_beside_warm if warm else SETTINGS.random_starts
        for number, beams in enumerate(_random_beams(system, layout, transmitter, channel, rng, count)):
            sampled = {
                name: each.random(system, rng) for name, each in VARIABLES.items() if each.applies(system)
            }
            design = Variables(no_positions(1)[0], system.beamformer_of(beams), **sampled)
            start = Candidate.of(system, layout, design, channel)
            if system.beam_count > system.G and (
                warm or number
            ):  # one start has equal powers, if none is warm
                start = common_stream_start(start)
            starts.append((start, SETTINGS.cold_start_stages))
    is_divided = transmitter.is_divided(system)
    candidates = [
        refined(restore_zero_beams(start, is_divided), transmitter, stages) for start, stages in starts
    ] + warm
    return best([refined(ranked(candidates)[0], transmitter, SETTINGS.final_stages), *candidates]).completed


def _random_beams(
    system: System,
    layout: Layouts,
    transmitter: Transmitter,
    channel: np.ndarray,
    rng: np.random.Generator,
    count: int,
) -> np.ndarray:
    """Beams (starts, n, B) at Pt: those that the hardware prescribes, or random mixes of each group's channels."""
    (K, size), B, directions = (
        (layout.users.shape[1], channel.shape[1]),
        system.beam_count,
        access_of(system).directions,
    )
    if not directions:  # the uplink's receive filters will replace them
        beams = np.ones((count if system.power_control else 1, size, B), complex)
    elif (allowed := transmitter.allowed_beamformers(system)) is not None:
        beams = allowed[..., None]
    elif transmitter.is_divided(system):
        beams = np.eye(system.G, dtype=complex) * np.sqrt(LOWEST_START ** rng.random((count, 1, system.G)))
    else:
        wanted = (layout.labels[0, :, None] == np.arange(B)) | (np.arange(B) >= system.G)
        mixes = rng.normal(size=(count, K, B, 2)) @ [1, 1j]
        beams = np.exp(-1j * np.angle(channel[:K].T)) @ (mixes * wanted)
        if directions == 1:  # NOMA
            beams = beams.sum(axis=-1, keepdims=True).repeat(B, axis=-1)
        if transmitter.chains < size:  # keep the phases, and give each RF chain a random weight for each beam
            weights = rng.normal(size=(count, transmitter.chains, directions))
            phases = np.exp(1j * np.angle(beams.sum(axis=-1, keepdims=True)))
            beams = phases * weights.repeat(size // transmitter.chains, axis=1) * np.ones(B)
    return beams * np.sqrt(system.power) / np.linalg.norm(beams, axis=(1, 2), keepdims=True)
