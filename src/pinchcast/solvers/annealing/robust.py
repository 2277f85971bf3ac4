"""Robust design by sample average approximation (SAA) with multi-start: the highest mean rate under errors.

There are M waveguides with N antennas each, about h above users in G groups. The errors are in the
antennas' positions (placement error) and in the users' positions (user error). The mean channel is the
channel's expectation over those errors.

1. Make several starts by annealing on the mean channel.
2. Improve them on samples of the errors: the beamformer alone on the grid, and the positions too off it.
3. Choose among them, and the design that ignores the errors, on fresh samples.

When a user moves, the phase difference between two antennas changes in proportion to the angle between them.
So under user error, step 1 splits the users into subsets of neighbours along x. Each subset is served from
near one point, its anchor, which is the reference for its phases. A cluster is one waveguide's antennas,
close together. Subsets are made of blocks of users, and never mix groups. With ``retune``, the beamformer is
chosen again once the errors are known. The soft minimum (Σₖ SINRₖ^(−p))^(−1/p) stands for the least SINR.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pinchcast.model import propagation
from pinchcast.model.channel import antenna_sites, lateral_squared, usual_drop
from pinchcast.model.designs import Designs, Stop, Variables
from pinchcast.model.links import Sites
from pinchcast.model.system import Grid, System
from pinchcast.model.uncertainty import Draws, coherence
from pinchcast.model.users import Errors, Layouts
from pinchcast.solvers.annealing.clusters import Clusters, Windows, annealed_clusters, assembled
from pinchcast.solvers.annealing.off_grid import Refiner, Stage
from pinchcast.solvers.annealing.run import annealed
from pinchcast.solvers.annealing.schedule import Schedule, schedule_for
from pinchcast.solvers.shared.fallbacks import Fallbacks
from pinchcast.solvers.shared.robust import with_robust_beamformers
from pinchcast.solvers.shared.under_errors import CHOOSING, rates_in


class _Round(NamedTuple):
    """One round of a multi-start search."""

    designs: int  # how many of the best are kept
    samples: int  # of the errors, on which they are compared
    stages: tuple[Stage, ...] = ()  # of the gradient refinement that follows


# These values were found by trial. More designs, starts or steps give a better design, and more samples rank
# the designs more reliably. All of them take time. In a ``Stage``, p is the soft-min exponent.
_REFINING_ROUNDS = (
    _Round(designs=99, samples=48, stages=(Stage(p=4, steps=30),)),
    _Round(designs=3, samples=96, stages=(Stage(p=8, steps=50),)),
    _Round(designs=1, samples=384, stages=(Stage(p=16, steps=40), Stage(p=64, steps=30))),
)
_CHOOSING_ROUNDS = (_Round(designs=4, samples=256), _Round(designs=1, samples=2048))
# With ``retune``, each sample needs its own beamformer, so there are fewer.
_RETUNED_CHOOSING_ROUNDS = (_Round(designs=2, samples=32), _Round(designs=1, samples=96))

# The starts under placement error alone.
_STARTS_OFF_GRID = 4
_FEWEST_STARTS, _MOST_STARTS, _ANTENNAS_IN_ALL_STARTS = 12, 48, 384  # on the grid
_EFFORT_OF_ALL_STARTS = 5  # in units of one start's usual effort
_ERROR_SCALES = (0.7, 1.3)  # the range of the placement error on the mean channel, relative to the true one
_EFFORT_OFF_GRID = 0.12  # the fraction of the effort that a start gets if gradient refinement follows

# The starts under user error.
_BLOCKS = 5  # the users are merged into this many blocks, or into G if that is more
_WAVEGUIDES = 4  # that are tried for each subset
_CENTRES = 8  # of clusters, tried on each of those
_SPREAD_PER_WIDTH, _SPREAD_PER_HEIGHT = 0.2, 0.4  # how far they lie from a subset's middle
_FEED_SHIFT = 2  # in units of h; under placement error they reach up to this much further towards the feed
_WINDOW, _LEAST_ROOM = 640, 3  # grid points around a centre; at least this many times what N antennas need
_CLUSTER_SWEEPS, _CLUSTER_TEMPERATURES = 12, (0.4, 0.1)
_SEPARATE_STARTS = 10  # in which each subset has a waveguide of its own
_SHARED_STARTS = 3  # in which all waveguides serve all subsets
_PHASE_ERROR = 3  # in radians; this phase error sets how far their window extends beyond the anchors


def robust(
    system: System, layouts: Layouts, grid: Grid, plain: Designs, effort: float, continuous: bool
) -> Designs:
    """For each layout, the best of its ``plain`` design and of those that allow for the errors."""
    positions, w, fallbacks = plain.positions.copy(), plain.beamformer.copy(), plain.fallbacks.copy()
    for r in range(len(layouts)):
        layout, own = layouts.part(r, r + 1), Designs.exact(positions[r : r + 1], w[r : r + 1])
        with (failures := Fallbacks()):
            starts = [own, *_starts(system, layout, grid, positions[r], effort, continuous)]
            if continuous:
                fitted = _with_refinement(system, layout, starts)
            else:
                fitted = [with_robust_beamformers(system, layout, each) for each in starts]
            best = _choose(system, layout, [own, *fitted, *(starts[1:] if layout.errors.retune else ())])
            positions[r], w[r] = best.positions[0], best.beamformer[0]
        fallbacks[r] += failures.count
    return Designs.exact(positions, w, fallbacks).replace(stop=np.full(len(layouts), Stop.BUDGET))


def _choose(system: System, layout: Layouts, candidates: list[Designs]) -> Designs:
    """The best on samples that none was fitted to; each round has fewer designs, and more samples."""
    for count, samples, _ in _RETUNED_CHOOSING_ROUNDS if layout.errors.retune else _CHOOSING_ROUNDS:
        draws = Draws(system, layout, range(CHOOSING.start, CHOOSING.start + samples))
        mean_rates = [rates_in(draws, each.pinched, each[0]).mean() for each in candidates]
        candidates = [candidates[i] for i in np.argsort(np.negative(mean_rates), kind="stable")[:count]]
    return candidates[0]


def _with_refinement(system: System, layout: Layouts, starts: list[Designs]) -> list[Designs]:
    """Gradient refinement on the samples; each round has more samples, and fewer designs."""
    designs: list[Variables] = [each[0] for each in starts]
    for count, samples, stages in _REFINING_ROUNDS:
        draws = Draws(system, layout, range(samples))
        refiner = Refiner(system, layout, draws.users[0], None if draws.shifts is None else draws.shifts[0])
        if len(designs) > count:
            designs = sorted(designs, key=lambda design: -refiner.merit(design))[:count]
        designs = [refiner.improve(design, stages) for design in designs]
    return [Designs.exact(each.positions[None], each.beamformer[None]) for each in designs]


def _starts(
    system: System, layout: Layouts, grid: Grid, spare: np.ndarray, effort: float, continuous: bool
) -> Iterator[Designs]:
    """Designs that are good on the mean channel. Unused waveguides keep their ``spare`` positions."""
    errors, users = layout.errors, layout.users[0]
    start_effort = effort * (_EFFORT_OFF_GRID if continuous else 1.0)
    if not errors.user:
        # The mean channel ignores the variance, so it ranks designs only roughly. Where no gradient steps
        # follow, many quick designs and a choice on the samples do better than a few thorough ones.
        on_grid = max(_FEWEST_STARTS, min(_MOST_STARTS, _ANTENNAS_IN_ALL_STARTS // (system.M * system.N)))
        count = _STARTS_OFF_GRID if continuous else on_grid
        schedule = schedule_for(system, start_effort * _EFFORT_OF_ALL_STARTS / count, continuous)
        for number, scale in enumerate(np.linspace(*_ERROR_SCALES, 2 * count + 1)[1::2]):
            fresh = dataclasses.replace(layout, seed=layout.seed + number)
            mean = _on_average(system, fresh, Errors(position=scale * errors.position), users)
            yield annealed(system, mean, grid, schedule)
        return
    schedule = schedule_for(system, start_effort, continuous)
    blocks = _blocks(system, layout)
    subsets = {
        (i, j): _clusters_for_subset(system, layout, grid, members, effort)
        for i, j in itertools.combinations(range(len(blocks) + 1), 2)
        if np.ptp(layout.labels[0, members := np.concatenate(blocks[i:j])]) == 0
    }
    splits = list(_splits(subsets, 0, len(blocks)))
    alone = sorted((each for split in splits if (each := _assigned(system, split))), key=_power_needed)
    for chosen in alone[:_SEPARATE_STARTS]:
        yield assembled(system, layout, spare, chosen)
    together = [[(subset, int(subset.snr.argmax())) for subset in split] for split in splits]
    by_count: dict[int, list[tuple[Clusters, int]]] = {}  # for each number of subsets, the cheapest split
    for chosen in sorted(together, key=_power_needed, reverse=True):
        by_count[len(chosen)] = chosen  # a cheaper one comes later, and replaces it
    for count in sorted(by_count)[:_SHARED_STARTS]:
        anchors = np.empty((len(users), 2))
        for subset, cluster in by_count[count]:
            x = subset.positions[cluster].mean()
            anchors[subset.users] = _anchor(system, errors, users[subset.users], x)
        mean = _on_average(system, layout, errors, anchors)
        yield annealed(system, mean, _around(system, grid, layout, anchors), schedule)


def _on_average(system: System, layout: Layouts, errors: Errors, anchors: np.ndarray) -> Layouts:
    """The layout on its mean channel."""

    def factor(number: int, users: np.ndarray, antennas: Sites, *redraw: int) -> np.ndarray:
        mean = coherence(system, errors, users, antennas, anchors)
        return mean * layout.factor(number, users, antennas) if layout.factor else mean

    return dataclasses.replace(layout, factor=factor)


def _blocks(system: System, layout: Layouts) -> list[np.ndarray]:
    """The users by group and along x, with neighbours merged by Ward's rule until few blocks remain."""
    x, groups = layout.users[0, :, 0], layout.labels[0]
    blocks = list(np.lexsort((x, groups))[:, None])

    def cost(a: np.ndarray, b: np.ndarray) -> float:
        apart = (x[a].mean() - x[b].mean()) ** 2 / (1 / len(a) + 1 / len(b))
        return apart if groups[a[0]] == groups[b[0]] else math.inf

    while len(blocks) > max(_BLOCKS, system.G):
        i = int(np.argmin([cost(a, b) for a, b in itertools.pairwise(blocks)]))
        blocks[i : i + 2] = [np.concatenate(blocks[i : i + 2])]
    return blocks


def _clusters_for_subset(
    system: System, layout: Layouts, grid: Grid, users: np.ndarray, effort: float
) -> Clusters:
    """Clusters for one subset of the users, at several positions on the nearest waveguides."""
    low, high = layout.users[0, users, :2].min(axis=0), layout.users[0, users, :2].max(axis=0)
    (x, y), width, h = (low + high) / 2, high[0] - low[0], usual_drop(system, layout.users)
    away = np.hypot(np.clip(x, system.starts, system.ends) - x, system.waveguide_y - y)
    nearest = np.argsort(away, kind="stable")[:_WAVEGUIDES]
    spread = _SPREAD_PER_WIDTH * width + _SPREAD_PER_HEIGHT * h * (len(users) > 1)
    # Under placement error, the phase changes most slowly on the feed's side.
    back = _FEED_SHIFT * h * min(1, 2 * math.pi * layout.errors.position / system.wavelength)
    count = math.ceil(math.sqrt(effort) * _CENTRES * _WAVEGUIDES / len(nearest)) if spread + back else 1
    centres = x - spread - back + (np.arange(count) + 0.5) / count * (2 * spread + back)
    centres = np.where(system.directions(x)[nearest, None] > 0, centres, 2 * x - centres)
    windows = Windows(nearest.repeat(count), centres.ravel(), max(_WINDOW, _LEAST_ROOM * system.N * grid.gap))
    sweeps = math.ceil(_CLUSTER_SWEEPS * math.sqrt(effort))
    schedule = Schedule(runs=1, sweeps=sweeps, temperatures=_CLUSTER_TEMPERATURES, greedy_sweeps=0)
    return annealed_clusters(system, layout, grid, users, windows, schedule)


def _splits(subsets: dict[tuple[int, int], Clusters], start: int, stop: int) -> Iterator[list[Clusters]]:
    """All ways to cover the blocks from ``start`` to ``stop`` with subsets."""
    if start == stop:
        yield []
    for (i, j), subset in subsets.items():
        if i == start:
            yield from ([subset, *rest] for rest in _splits(subsets, j, stop))


def _assigned(system: System, split: list[Clusters]) -> list[tuple[Clusters, int]]:
    """A cluster for each subset, on different waveguides, with the least power; nothing if there is none."""
    from scipy.optimize import linear_sum_assignment

    own = [np.where(subset.waveguide == np.arange(system.M)[:, None], subset.snr, 0) for subset in split]
    snr = np.array([each.max(axis=1) for each in own])
    rows, waveguides = linear_sum_assignment(1 / np.maximum(snr, 1e-30))
    if len(rows) < len(split) or not snr[rows, waveguides].all():
        return []
    return [(split[i], int(own[i][m].argmax())) for i, m in zip(rows, waveguides, strict=True)]


def _power_needed(chosen: list[tuple[Clusters, int]]) -> float:
    """The power, over Pt, that gives each subset an SNR of 1 from its cluster."""
    return sum(1 / max(subset.snr[cluster], 1e-30) for subset, cluster in chosen)


def _anchor(system: System, errors: Errors, users: np.ndarray, x: float) -> np.ndarray:
    """The point (x, y) at this x that, as the phase reference, gives the worst user the best mean channel."""
    y, antennas = system.waveguide_y, antenna_sites(system, np.full((system.M, 1), x))
    distance = propagation.distance(x - users[:, :1], lateral_squared(system, users))

    def least_gain(anchor: np.ndarray) -> float:
        return ((coherence(system, errors, users, antennas, anchor) / distance) ** 2).sum(axis=1).min()

    across = np.linspace(y.min(), y.max(), 2 * system.M - 1)  # the waveguides, and midway between them
    return max((np.array([x, each]) for each in across), key=least_gain)


def _around(system: System, grid: Grid, layout: Layouts, anchors: np.ndarray) -> Grid:
    """The part of the grid that is near enough to the anchors to matter."""
    h = usual_drop(system, layout.users)
    coherent = _PHASE_ERROR * h * system.wavelength / (2 * math.pi * layout.errors.user)
    margin = coherent + system.N * system.wavelength
    low, high = anchors[:, 0].min() - margin, anchors[:, 0].max() + margin
    size = max(int(min((high - low) / grid.step, grid.size)), _LEAST_ROOM * system.N * grid.gap)
    windows = Windows(np.arange(system.M), np.full(system.M, (low + high) / 2), size)
    starts, size = windows.on_grid(system, grid)
    return dataclasses.replace(grid, spans=tuple(range(start, start + size) for start in starts))
