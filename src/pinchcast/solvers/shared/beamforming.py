"""The best beamformer for antennas that stay where they are: digital or phased, for one group or several.

Channels are scaled by √Pt/σ, and beamformers have unit norm.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from pinchcast.kernels.beamforming import hybrid, multicast, multigroup
from pinchcast.kernels.support import linalg
from pinchcast.model.channel import Fixed, Pinched, Transmitter, channel_of, noise_units
from pinchcast.model.designs import Designs
from pinchcast.model.draws import Stream
from pinchcast.model.rate import sinr
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.shared.grid_search import as_beams, from_beams

_STARTS = {Pinched: 16, Fixed: 4}  # where the relaxation is not tight; a PASS channel has more local optima
# Those that run, and from which to which p.
_GROUP_STARTS = ((12, 2, 8), (3, 32, 128), (1, 512, multigroup.SHARPEST))
# A phased array's stages; ``hybrid.race`` names the columns.
_STAGES = np.array(
    [
        [32, 4, 36, 3e-4, np.inf, 3, 2e-3],
        [10, 16, 50, 3e-5, 0.05, 3, 1e-3],
        [4, 256, 80, 3e-6, 0.02, np.inf, 1e-4],
        [2, 2048, 150, 1e-6, 0.003, np.inf, 0],
    ]
)
_GROUP_STAGES = np.array(
    [
        [*row, np.inf, np.inf, 0]
        for row in ([16, 4, 90, 1e-4], [10, 16, 150, 1e-5], [4, 256, 240, 1e-6], [2, 2048, 450, 1e-7])
    ]
)
_ROBUST_STAGES = np.array([[1, 4, 60, 1e-5, np.inf, 1, 0], [1, 32, 80, 1e-5, np.inf, 1, 0]])


@dataclass(frozen=True)
class Beamformers:
    """Beamformers for R channels."""

    w: np.ndarray  # (R, n) or (R, n, G)
    weights: np.ndarray  # (R, K) dual weights of each group's semidefinite relaxation, which certify a bound
    fallbacks: np.ndarray  # (R,) refinements that a failed step cut short


def tuned(system: System, layouts: Layouts, positions: np.ndarray) -> Designs:
    """The positions (R, M, N) with their best beamformers."""
    pinched = Pinched(positions)
    channel = channel_of(system, layouts, pinched) * noise_units(system, layouts)
    found = best_beamformers(system, pinched, channel, layouts.groups, layouts.seeds(Stream.SOLVER))
    return Designs.exact(positions, found.w * math.sqrt(system.power), found.fallbacks)


def best_beamformers(
    system: System,
    transmitter: Transmitter,
    channel: np.ndarray,
    groups: np.ndarray | None,
    seeds: np.ndarray,
) -> Beamformers:
    """Maximise the least SINR on channels (R, K, n), as far as the transmitter's hardware allows."""
    count, K, size = channel.shape
    reached, chains = np.count_nonzero(channel, axis=-1) > 0, _chains(transmitter, size)
    if not reached.all():  # such a user gets nothing whatever w is; another takes its place
        stand_in = np.arange(count)[:, None], np.where(reached, np.arange(K), reached.argmax(axis=1)[:, None])
        channel = np.where(reached.any(axis=1)[:, None, None], channel[stand_in], 1)
    starts = _STARTS[type(transmitter)] if chains == size else 0
    if groups is None:
        found, labels = digital_beamformers(channel, seeds, starts), np.zeros((count, K), np.int64)
    else:
        found, labels = _for_groups(channel, groups, system.G, seeds), groups
    w = found.w
    if isinstance(transmitter, Pinched) and (allowed := system.allowed_beamformers) is not None:
        w = allowed[sinr(channel[:, None], allowed, 1.0).min(axis=-1).argmax(axis=-1)]
    elif chains < size:
        stages = _STAGES.copy() if groups is None else _GROUP_STAGES
        if groups is None:  # few users have few local optima, and soon show which one a start is near
            stages[0, [0, 2]] = np.minimum(stages[0, [0, 2]], [2 * K + 2, 3 * K])
        w = _phased(channel[:, None], labels, chains, w, seeds, stages)
    return dataclasses.replace(
        found, w=w, weights=np.where(reached.all(axis=1)[:, None], found.weights, ~reached)
    )


def digital_beamformers(channel: np.ndarray, seeds: np.ndarray, starts: int) -> Beamformers:
    """Maximise minₖ |channel[k]·w|² over ‖w‖ = 1, for channels (R, K, n) without a row of zeros."""
    count, users, size = channel.shape
    found = Beamformers(
        w=np.zeros((count, size), complex),
        weights=np.zeros((count, users)),
        fallbacks=np.zeros(count, np.int64),
    )
    multicast.best_beamformers(
        np.ascontiguousarray(channel),
        starts,
        seeds.copy(),
        found.w,
        found.weights,
        found.fallbacks,
    )
    return found


def robust_beamformer(
    system: System,
    transmitter: Transmitter,
    draws: np.ndarray,
    groups: np.ndarray,
    w: np.ndarray,
    seed: np.ndarray,
) -> np.ndarray:
    """From w, raise the mean rate over draws (S, K, n) of one channel. groups: (K,); seed: (1,)."""
    size = draws.shape[-1]
    if isinstance(transmitter, Pinched) and (allowed := system.allowed_beamformers) is not None:
        return allowed[np.log1p(sinr(draws[:, None], allowed, 1.0).min(axis=-1)).mean(axis=0).argmax()]
    if not draws.any(axis=(0, 2)).all():
        return w
    if (chains := _chains(transmitter, size)) < size:
        return _phased(draws[None], groups[None], chains, w[None], seed, _ROBUST_STAGES)[0]
    start = as_beams(w[None])
    state = multigroup.new_beams(draws.reshape(-1, size).copy(), groups, start.shape[1])
    multigroup.set_beamformer(state, start[0])
    for p in (4, 32):
        multigroup.descend(state, p, 100, 1e-5)
    return from_beams(state.w[None])[0]


def _chains(transmitter: Transmitter, size: int) -> int:
    return transmitter.chains if isinstance(transmitter, Fixed) else size


def _for_groups(channel: np.ndarray, groups: np.ndarray, G: int, seeds: np.ndarray) -> Beamformers:
    """A race in the users' span, from each group's own best beam and from random mixes of its channels."""
    count, K, size = channel.shape
    w, weights = np.zeros((count, G, size), complex), np.zeros((count, K))
    for r in range(count):
        reduced, basis = linalg.span(np.ascontiguousarray(channel[r]))
        member = groups[r] == np.arange(G)[:, None]
        shares = np.random.default_rng(seeds[r]).normal(size=(_GROUP_STARTS[0][0], 1, K, 2)) @ [1, 1j]
        points = list((shares * member) @ (reduced.conj() / np.vecdot(reduced, reduced).real[:, None]))
        for g in range(G):
            alone = digital_beamformers(reduced[None, member[g]], seeds[r : r + 1], 0)
            points[0][g], weights[r, member[g]] = alone.w[0], alone.weights[0]
        state = multigroup.new_beams(reduced, groups[r], G)
        for starts, first, last in _GROUP_STARTS:
            merits = []
            for point in points[:starts]:
                multigroup.set_beamformer(state, point)
                merits.append(multigroup.optimise(state, first, last))
                point[:] = state.w
            points = [points[i] for i in np.argsort(merits)[::-1]]
        w[r] = points[0] @ basis.conj()
        w[r] /= np.linalg.norm(w[r])
    return Beamformers(w=from_beams(w), weights=weights, fallbacks=np.zeros(count, np.int64))


def _phased(
    draws: np.ndarray,
    groups: np.ndarray,
    chains: int,
    start: np.ndarray,
    seeds: np.ndarray,
    stages: np.ndarray,
) -> np.ndarray:
    """Beamformers with equal |wᵢ| along each chain, for channels (R, S, K, n) and digital starts."""
    count, S, K, size = draws.shape
    w = as_beams(start)
    work = hybrid.new_work(draws.shape[1:], chains, w.shape[1], int(stages[0, 0]))
    hybrid.race(work, draws.reshape(count, S * K, size).copy(), groups.copy(), stages, seeds.copy(), w)
    return from_beams(w)
