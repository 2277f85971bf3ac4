"""Max-min fair beamforming, for antennas that stay where they are.

    maximise minₖ |hₖ·w_g(k)|² / (Σ_{g ≠ g(k)} |hₖ·w_g|² + 1)   subject to   Σ_g ‖w_g‖² = 1

Each of R layouts has n antennas or waveguides, and K users in G groups. User k is in group g(k). Its channel
hₖ is scaled by √(transmit power / noise power). The gradient methods use the soft minimum
(Σₖ SINRₖ^(−p))^(−1/p), and raise p in stages. The methods are in ``kernels/beamforming/``:

- Digital, one group: semidefinite relaxation, Gaussian randomisation and successive convex approximation
  (``multicast``).
- Digital, several groups: multi-start L-BFGS on the soft minimum (``multigroup``).
- Analog or hybrid: the digital solution starts a multi-start L-BFGS over the phases (``hybrid``).
- A system that allows only certain beamformers: each of them is tried.
- Robust: L-BFGS on the mean rate over S samples of the channel (sample average approximation).
"""

from typing import NamedTuple

import numpy as np

from pinchcast.kernels.beamforming import hybrid, multicast, multigroup
from pinchcast.kernels.beamforming.hybrid import Stage
from pinchcast.kernels.beamforming.multicast import Found
from pinchcast.kernels.smooth_cost import SmoothCost, new_smooth_cost
from pinchcast.kernels.support import linalg
from pinchcast.model.channel import Fixed, Pinched, Transmitter
from pinchcast.model.draws import Stream
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.fast.grid_search import as_beams, from_beams
from pinchcast.solvers.fast.unreached import reached, substitutes


class _Round(NamedTuple):
    """One round of the multi-start search for several groups."""

    starts: int  # how many run, best first
    first_p: int  # the soft-min exponent grows from this value
    last_p: int  # to this one


# The values down to ``_one_group_stages`` were found by trial. More starts miss fewer optima, and more steps
# or smaller tolerances end nearer to them. Both take time, so the later rounds keep only the best starts.
# Gaussian randomisations where the relaxation is not tight; pinching antennas give more local optima.
_RANDOM_STARTS = {Pinched: 16, Fixed: 4}
_GROUP_ROUNDS = (
    _Round(starts=12, first_p=2, last_p=8),
    _Round(starts=3, first_p=32, last_p=128),
    _Round(starts=1, first_p=512, last_p=multigroup.HIGHEST_P),
)
GROUP_STAGES: tuple[Stage, ...] = (
    Stage(starts=16, p=4, steps=90, tolerance=1e-4),
    Stage(starts=10, p=16, steps=150, tolerance=1e-5),
    Stage(starts=4, p=256, steps=240, tolerance=1e-6),
    Stage(starts=2, p=2048, steps=450, tolerance=1e-7),
)
_ROBUST_PHASED_STAGES = (
    Stage(starts=1, p=4, steps=60, tolerance=1e-5),
    Stage(starts=1, p=32, steps=80, tolerance=1e-5),
)
_ROBUST_DIGITAL_EXPONENTS, _ROBUST_DIGITAL_STEPS, _ROBUST_DIGITAL_TOLERANCE = (4, 32), 100, 1e-5


def _one_group_stages(K: int) -> tuple[Stage, ...]:
    """A phased array's stages. Few users have few local optima, so they need fewer starts and steps."""
    starts, steps = min(32, 2 * K + 2), min(36, 3 * K)
    return (
        Stage(starts=starts, p=4, steps=steps, tolerance=3e-4, enough_agreeing=3, same_within=2e-3),
        Stage(starts=10, p=16, steps=50, tolerance=3e-5, margin=0.05, enough_agreeing=3, same_within=1e-3),
        Stage(starts=4, p=256, steps=80, tolerance=3e-6, margin=0.02, same_within=1e-4),
        Stage(starts=2, p=2048, steps=150, tolerance=1e-6, margin=0.003),
    )


def best_beamformers(
    system: System,
    transmitter: Transmitter,
    channel: np.ndarray,
    groups: np.ndarray | None,
    seeds: np.ndarray,
) -> Found:
    """Maximise the least SINR on channels (R, K, n), as far as the transmitter's hardware allows.

    groups: (R, K), each user's group, or None for one group; seeds: (R,), for the random starts.
    """
    count, K, size = channel.shape
    is_reached, chains = reached(channel), transmitter.chains
    if not is_reached.all():
        rows = np.arange(count)[:, None], substitutes(is_reached)
        channel = np.where(is_reached[..., None].any(axis=1, keepdims=True), channel[rows], 1)
        groups = None if groups is None else groups[rows]
    starts = _RANDOM_STARTS[type(transmitter)] if chains == size else 0
    if groups is None:
        found, labels = digital_beamformers(channel, seeds, starts), np.zeros((count, K), np.int64)
    else:
        found, labels = _for_groups(channel, groups, system.G, seeds), groups
    w = found.w
    if (allowed := transmitter.allowed_beamformers(system)) is not None:
        w = allowed[_least_snr(channel, allowed).argmax(axis=-1)]
    elif chains < size:
        stages = _one_group_stages(K) if groups is None else GROUP_STAGES
        w = from_beams(phased(channel[:, None], labels, chains, as_beams(w), seeds, stages))
    weights = np.where(is_reached.all(axis=1, keepdims=True), found.weights, ~is_reached)
    return Found(w, weights, found.fallbacks)


def digital_beamformers(channel: np.ndarray, seeds: np.ndarray, starts: int) -> Found:
    """Maximise minₖ |channel[k]·w|² over ‖w‖ = 1, for channels (R, K, n) without a row of zeros.

    seeds: (R,); starts: the most Gaussian randomisations for each channel.
    """
    count, users, size = channel.shape
    found = Found(
        w=np.zeros((count, size), complex),
        weights=np.zeros((count, users)),
        fallbacks=np.zeros(count, np.int64),
    )
    multicast.best_beamformers(np.ascontiguousarray(channel), starts, seeds.copy(), found)
    return found


def robust_beamformer(
    system: System, layout: Layouts, transmitter: Transmitter, samples: np.ndarray, w: np.ndarray
) -> np.ndarray:
    """Starting from w, raise the mean rate over samples (S, K, n) of one layout's channel.

    Both w and the result are (n,) or (n, G), with unit norm.
    """
    size, groups, seed = samples.shape[-1], layout.labels[0], layout.seeds(Stream.SOLVER)
    if (allowed := transmitter.allowed_beamformers(system)) is not None:
        return allowed[np.log1p(_least_snr(samples, allowed)).mean(axis=0).argmax()]
    if not reached(samples).any(axis=0).all():
        return w
    start = as_beams(w[None])
    if transmitter.chains < size:
        found = phased(samples[None], groups[None], transmitter.chains, start, seed, _ROBUST_PHASED_STAGES)
        return from_beams(found)[0]
    smooth = new_smooth_cost(groups, len(samples), start.shape[1])
    beams = multigroup.new_beams(samples.reshape(-1, size).copy(), smooth)
    multigroup.set_beamformer(beams, start[0])
    for p in _ROBUST_DIGITAL_EXPONENTS:
        multigroup.descend(beams, p, _ROBUST_DIGITAL_STEPS, _ROBUST_DIGITAL_TOLERANCE)
    return from_beams(beams.w[None])[0]


def _least_snr(channel: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """The least SNR (R, A) on channels (R, K, n) with each of the ``allowed`` beamformers (A, n)."""
    return (np.abs(channel @ allowed.T) ** 2).min(axis=-2)


def _for_groups(channel: np.ndarray, groups: np.ndarray, G: int, seeds: np.ndarray) -> Found:
    """Multi-start in the users' span, from each group's own best beam and random mixes of its channels."""
    count, K, size = channel.shape
    w, weights = np.zeros((count, G, size), complex), np.zeros((count, K))
    fallbacks = np.zeros(count, np.int64)
    for r in range(count):
        reduced, basis = linalg.span(np.ascontiguousarray(channel[r]))
        member = groups[r] == np.arange(G)[:, None]
        mixes = np.random.default_rng(seeds[r]).normal(size=(_GROUP_ROUNDS[0].starts, 1, K, 2)) @ [1, 1j]
        points = list((mixes * member) @ (reduced.conj() / np.vecdot(reduced, reduced).real[:, None]))
        for g in np.unique(groups[r]):
            alone = digital_beamformers(reduced[None, member[g]], seeds[r : r + 1], starts=0)
            points[0][g], weights[r, member[g]] = alone.w[0], alone.weights[0]
            fallbacks[r] += alone.fallbacks[0]
        beams = multigroup.new_beams(reduced, new_smooth_cost(groups[r], 1, G))
        for starts, first_p, last_p in _GROUP_ROUNDS:
            least_sinrs = []
            for point in points[:starts]:
                multigroup.set_beamformer(beams, point)
                least_sinrs.append(multigroup.optimise(beams, first_p, last_p))
                point[:] = beams.w
            points = [points[i] for i in np.argsort(least_sinrs)[::-1]]
        w[r] = points[0] @ basis.conj()
        w[r] /= np.linalg.norm(w[r])
        fallbacks[r] += beams.failures[0]
    return Found(w=from_beams(w), weights=weights, fallbacks=fallbacks)


def phased(
    samples: np.ndarray,
    groups: np.ndarray,
    chains: int,
    start: np.ndarray,
    seeds: np.ndarray,
    stages: tuple[Stage, ...],
    smooth: SmoothCost | None = None,
) -> np.ndarray:
    """Beams (R, G, n) with equal |wᵢ| along each chain, for channels (R, S, K, n) and such a ``start``."""
    count, S, K, size = samples.shape
    w = start.copy()
    smooth = smooth or new_smooth_cost(np.zeros(K, np.int64), S, w.shape[1])
    work = hybrid.new_work(size, chains, smooth, stages[0].starts)
    records = np.array(list(stages), hybrid.STAGE_RECORD)
    channel = samples.reshape(count, S * K, size).copy()
    hybrid.multi_start(work, channel, groups.copy(), records, seeds.copy(), w)
    return w
