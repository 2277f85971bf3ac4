"""Robust design by sample average approximation (SAA) with multi-start: the highest mean rate under errors.

1. Make several starts by annealing on the mean channel.
2. Improve them on draws of the errors: the beamformer alone on the grid, and the positions too off it.
3. Choose among them, and the design that ignores the errors, on fresh draws.

A user's move turns the phases of two terms against each other in proportion to the angle between their
antennas. So for step 1 the users are split into runs, sets of neighbours along x, and each run is served from
about one place, its anchor.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pinchcast.model.channel import Pinched
from pinchcast.model.designs import Designs, Stop, Variables
from pinchcast.model.system import Grid, System
from pinchcast.model.uncertainty import coherence, sample_errors
from pinchcast.model.users import Errors, Layouts
from pinchcast.solvers.annealing.clusters import Clusters, assembled, gather, windows
from pinchcast.solvers.annealing.off_grid import Refiner, Stage
from pinchcast.solvers.annealing.run import cool
from pinchcast.solvers.annealing.schedule import Schedule, schedule_for
from pinchcast.solvers.shared.under_errors import CHOOSING, rates_under_errors, robust_beamformers


class _Round(NamedTuple):
    """One round of a multi-start search."""

    designs: int  # how many of the best are kept
    draws: int  # of the errors, on which they are compared
    stages: tuple[Stage, ...] = ()  # of the gradient refinement that follows


_REFINING_ROUNDS = (
    _Round(designs=99, draws=48, stages=(Stage(p=4, steps=30),)),
    _Round(designs=3, draws=96, stages=(Stage(p=8, steps=50),)),
    _Round(designs=1, draws=384, stages=(Stage(p=16, steps=40), Stage(p=64, steps=30))),
)
_CHOOSING_ROUNDS = (_Round(designs=4, draws=256), _Round(designs=1, draws=2048))
_RETUNED_CHOOSING_ROUNDS = (_Round(designs=2, draws=32), _Round(designs=1, draws=96))  # a draw costs more

# The starts under placement error alone.
_STARTS_OFF_GRID = 4
_FEWEST_STARTS, _MOST_STARTS, _STARTS_TIMES_ANTENNAS = 12, 48, 384  # on the grid
_EFFORT_OF_ALL_STARTS = 5  # in units of one start's usual effort
_ERROR_SCALES = (0.7, 1.3)  # the range of the placement error on the mean channel, relative to the true one
_EFFORT_OFF_GRID = 0.12  # the share of the effort that a start gets if gradient refinement follows

# The starts under user error.
_BLOCKS = 5  # the users are merged into so many blocks, and a run is made of whole blocks
_WAVEGUIDES = 4  # that are tried for each run
_CENTRES = 8  # of clusters, tried on each of those
_SPREAD_PER_WIDTH, _SPREAD_PER_HEIGHT = 0.2, 0.4  # how far they lie from a run's middle
_WINDOW = 640  # grid points around a centre
_CLUSTER_SWEEPS, _CLUSTER_TEMPERATURES = 12, (0.4, 0.1)
_SEPARATE_STARTS = 10  # in which each run has a waveguide of its own
_SHARED_STARTS = 3  # in which all waveguides serve all runs


def robust(
    system: System, layouts: Layouts, grid: Grid, plain: Designs, effort: float, continuous: bool
) -> Designs:
    """For each layout, the best of its ``plain`` design and of those that allow for the errors."""
    positions, w = plain.positions.copy(), plain.beamformer.copy()
    for r in range(len(layouts)):
        layout, own = layouts.part(r, r + 1), Designs.exact(positions[r : r + 1], w[r : r + 1])
        starts = [own, *_starts(system, layout, grid, positions[r], effort, continuous)]
        candidates = (
            _with_refinement(system, layout, starts)
            if continuous
            else _with_robust_beamformers(system, layout, starts)
        )
        candidates = [own, *candidates, *(starts[1:] if layout.errors.retune else ())]
        best = _choose(system, layout, candidates)
        positions[r], w[r] = best.positions[0], best.beamformer[0]
    found = Designs.exact(positions, w, plain.fallbacks)
    return dataclasses.replace(found, stop=np.full(len(layouts), Stop.BUDGET))


def _choose(system: System, layout: Layouts, candidates: list[Designs]) -> Designs:
    """The best on draws that none was fitted to; each round has fewer designs, and more draws."""
    for count, draws, _ in _RETUNED_CHOOSING_ROUNDS if layout.errors.retune else _CHOOSING_ROUNDS:
        some = range(CHOOSING.start, CHOOSING.start + draws)
        mean_rates = [
            rates_under_errors(system, layout, Pinched(each.positions), each[0], some).mean()
            for each in candidates
        ]
        candidates = [candidates[i] for i in np.argsort(np.negative(mean_rates), kind="stable")[:count]]
    return candidates[0]


def _with_robust_beamformers(system: System, layout: Layouts, starts: list[Designs]) -> list[Designs]:
    """On the grid, only w can follow the draws."""
    return [
        Designs.exact(
            each.positions, robust_beamformers(system, layout, Pinched(each.positions), each.beamformer)
        )
        for each in starts
    ]


def _with_refinement(system: System, layout: Layouts, starts: list[Designs]) -> list[Designs]:
    """Gradient refinement on the draws; each round has more draws, and fewer designs."""
    designs: list[Variables] = [each[0] for each in starts]
    for count, draws, stages in _REFINING_ROUNDS:
        users, shifts = sample_errors(system, layout, 0, draws, scoring=False)
        refiner = Refiner(system, layout, users[0], None if shifts is None else shifts[0])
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
        # The mean channel ignores the scatter, so it ranks designs only roughly. Where no gradient steps
        # follow, many quick designs and a choice on the draws do better than a few thorough ones.
        on_grid = max(_FEWEST_STARTS, min(_MOST_STARTS, _STARTS_TIMES_ANTENNAS // (system.M * system.N)))
        count = _STARTS_OFF_GRID if continuous else on_grid
        schedule = schedule_for(system, start_effort * _EFFORT_OF_ALL_STARTS / count, continuous)
        for number, scale in enumerate(np.linspace(*_ERROR_SCALES, 2 * count + 1)[1::2]):
            fresh = dataclasses.replace(layout, seed=layout.seed + number)
            mean = _on_average(system, fresh, Errors(position=scale * errors.position), users)
            yield cool(system, mean, grid, schedule)
        return
    schedule = schedule_for(system, start_effort, continuous)
    blocks = _blocks(system, layout)
    runs = {
        (i, j): _clusters_for_run(system, layout, grid, members, effort)
        for i, j in itertools.combinations(range(len(blocks) + 1), 2)
        if np.ptp(layout.labels[0, members := np.concatenate(blocks[i:j])]) == 0
    }
    splits = list(_splits(runs, 0, len(blocks)))
    alone = sorted((each for split in splits if (each := _assigned(system, split))), key=_power_needed)
    for chosen in alone[:_SEPARATE_STARTS]:
        yield assembled(system, layout, spare, chosen)
    together = [[(run, int(run.snr.argmax())) for run in split] for split in splits]
    by_count = {len(chosen): chosen for chosen in sorted(together, key=_power_needed, reverse=True)}
    for count in sorted(by_count)[:_SHARED_STARTS]:
        anchors = np.empty_like(users)
        for run, cluster in by_count[count]:
            anchors[run.users] = _anchor(system, errors, users[run.users], run.positions[cluster].mean())
        yield cool(
            system,
            _on_average(system, layout, errors, anchors),
            _around(system, grid, errors, anchors),
            schedule,
        )


def _on_average(system: System, layout: Layouts, errors: Errors, anchors: np.ndarray) -> Layouts:
    """The layout on its mean channel."""

    def factor(number: int, users: np.ndarray, antennas: np.ndarray) -> np.ndarray:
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


def _clusters_for_run(
    system: System, layout: Layouts, grid: Grid, users: np.ndarray, effort: float
) -> Clusters:
    """Clusters for one run, at several places on the nearest waveguides."""
    low, high = layout.users[0, users].min(axis=0), layout.users[0, users].max(axis=0)
    (x, y), width = (low + high) / 2, high[0] - low[0]
    away = np.hypot(np.clip(x, system.feeds, system.ends) - x, system.waveguide_y - y)
    nearest = np.argsort(away, kind="stable")[:_WAVEGUIDES]
    reach = _SPREAD_PER_WIDTH * width + _SPREAD_PER_HEIGHT * system.h * (len(users) > 1)
    # Under placement error, the phase turns slowest on the feed's side.
    back = 2 * system.h * min(1, 2 * math.pi * layout.errors.position / system.wavelength)
    count = math.ceil(math.sqrt(effort) * _CENTRES * _WAVEGUIDES / len(nearest)) if reach + back else 1
    return gather(
        system,
        layout,
        grid,
        users=users,
        waveguide=nearest.repeat(count),
        centres=np.tile(
            x - reach - back + (np.arange(count) + 0.5) / count * (2 * reach + back), len(nearest)
        ),
        size=max(_WINDOW, 3 * system.N * grid.gap),
        schedule=Schedule(
            coolings=1,
            sweeps=math.ceil(_CLUSTER_SWEEPS * math.sqrt(effort)),
            temperatures=_CLUSTER_TEMPERATURES,
            quench=0,
        ),
    )


def _splits(runs: dict[tuple[int, int], Clusters], start: int, stop: int) -> Iterator[list[Clusters]]:
    """All ways to cover the blocks from ``start`` to ``stop`` with runs."""
    if start == stop:
        yield []
    for (i, j), run in runs.items():
        if i == start:
            yield from ([run, *rest] for rest in _splits(runs, j, stop))


def _assigned(system: System, split: list[Clusters]) -> list[tuple[Clusters, int]]:
    """A cluster for each run, on different waveguides, with the least power; nothing if there is no way."""
    from scipy.optimize import linear_sum_assignment

    own = [np.where(run.waveguide == np.arange(system.M)[:, None], run.snr, 0) for run in split]
    snr = np.array([each.max(axis=1) for each in own])
    rows, waveguides = linear_sum_assignment(1 / np.maximum(snr, 1e-30))
    if len(rows) < len(split) or not snr[rows, waveguides].all():
        return []
    return [(split[i], int(own[i][m].argmax())) for i, m in zip(rows, waveguides, strict=True)]


def _power_needed(chosen: list[tuple[Clusters, int]]) -> float:
    return sum(1 / max(run.snr[cluster], 1e-30) for run, cluster in chosen)


def _anchor(system: System, errors: Errors, users: np.ndarray, x: float) -> np.ndarray:
    """The place across the room at this x from which most of the waveguides stay in phase for these users."""
    y = system.waveguide_y
    antennas = np.column_stack([np.full(system.M, x), y, np.full(system.M, system.h)])
    distance = np.hypot(np.linalg.norm(antennas[:, :2] - users[:, None], axis=-1), system.h)
    return max(
        (np.array([x, across]) for across in np.linspace(y.min(), y.max(), 2 * system.M - 1)),
        key=lambda anchor: (
            ((coherence(system, errors, users, antennas, anchor) / distance) ** 2).sum(axis=1).min()
        ),
    )


def _around(system: System, grid: Grid, errors: Errors, anchors: np.ndarray) -> Grid:
    """The part of the grid that is near enough to the anchors to matter."""
    margin = 3 * system.h * system.wavelength / (2 * math.pi * errors.user) + system.N * system.wavelength
    low, high = anchors[:, 0].min() - margin, anchors[:, 0].max() + margin
    size = max(int(min((high - low) / grid.step, grid.size)), 3 * system.N * grid.gap)
    starts, size = windows(system, grid, np.arange(system.M), np.full(system.M, (low + high) / 2), size)
    return dataclasses.replace(grid, spans=tuple(range(start, start + size) for start in starts))
