"""Antenna positions for a wide band: simulated annealing of clusters, with successive halving.

There are M waveguides with N antennas each, at the height h. The objective is the least of the users' mean
rates over the subcarriers of a band of width B, and c is the speed of light.

The paths from one waveguide stay in phase across the band only if their lengths differ by less than about
c/B. So a good design keeps its antennas in one short cluster, or in a few distant ones. Each subcarrier's
beamformer w then compensates the delays between the waveguides. Moving one antenna at a time never moves a
whole cluster, so:

1. Sample many sets of windows. The users are split into subsets of neighbours along x, and each waveguide
   gets a window near one subset. Its antennas may take P candidate positions in that window.
2. Anneal each set briefly, on a few subcarriers (``kernels/search/band.py``).
3. Keep the best sets, and anneal again around their antennas, for longer and on more subcarriers.

A search can overfit: it can align distant antennas on only its own subcarriers. So designs are always ranked
on other subcarriers.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from pinchcast.kernels.beamforming import band as beams
from pinchcast.kernels.search import band as kernel
from pinchcast.kernels.search.heat_bath import gumbel_table
from pinchcast.model.chain import values_of
from pinchcast.model.channel import Pinched, noise_units, true_terms, usual_drop
from pinchcast.model.designs import Designs, Stop
from pinchcast.model.draws import Stream
from pinchcast.model.system import POSITION_TOLERANCE, SPEED_OF_LIGHT, Grid, System
from pinchcast.model.users import Layouts
from pinchcast.solvers.annealing.schedule import Schedule, spacing_off_grid
from pinchcast.solvers.fast.band import ROUGH_STAGES, best_allowed, descended
from pinchcast.solvers.shared.beamforming import with_best_beamformers


class _Round(NamedTuple):
    """One round of successive halving."""

    designs: int  # how many of the best are annealed
    subcarriers: int
    sweeps: int  # at effort 1
    temperatures: tuple[float, float]  # as in ``Schedule``


# These values were found by trial. More designs, subcarriers, sweeps or candidates give a better design, and
# take longer. Wider ranges try more kinds of cluster, but each kind less often.
_ROUNDS = (_Round(48, 5, 8, (0.4, 0.1)), _Round(10, 8, 30, (0.5, 0.1)), _Round(3, 16, 70, (0.4, 0.08)))
_LAST_ROUND = _Round(1, 48, 8, (0.1, 0.03))
# A run ends with one greedy sweep for this many others, up to a limit.
_SWEEPS_PER_GREEDY, _MOST_GREEDY = 3, 7
_GAP_FACTORS = (0.3, 1)  # the users are split at their widest gaps, after each gap gets such a random factor
_WIDTHS = (0.15, 0.9)  # the range of a first window's width, in units of c/B
_SHIFTS = (-0.1, 1.0)  # how far it lies towards the feed, in units of h; there the delays differ least
_FEWEST_CANDIDATES, _MOST_CANDIDATES = 3, 160  # in a window, for each antenna; and in all, on the grid
_MORE_OFF_GRID = 4  # times as many candidates
_SHARED = 0.15  # the probability that a waveguide serves all subsets, though there are enough waveguides
_FINE_RADII, _FINE_CANDIDATES = (0.1, 0.05, 0.02), 17  # in wavelengths, around each antenna off the grid


def for_band(
    system: System, layouts: Layouts, grid: Grid, at_carrier: Designs, effort: float, continuous: bool
) -> Designs:
    """Each layout's best design for the band. It is no worse than the positions found ``at_carrier``."""

    def solve(layout: Layouts, warm_start: np.ndarray) -> Designs:
        search = _ClusterSearch(system, layout, grid, effort, continuous)
        placements = warm_start, search.best(warm_start)
        both = [with_best_beamformers(system, layout, each[None]) for each in placements]
        values = np.concatenate([values_of(system, layout, each) for each in both])
        best = both[values.argmax()]
        return Designs.traced(best, np.maximum.accumulate(values), Stop.BUDGET, best.fallbacks[0])

    found = [solve(layouts.part(r, r + 1), at_carrier.positions[r]) for r in range(len(layouts))]
    return Designs.joined(found) if found else with_best_beamformers(system, layouts, at_carrier.positions)


class _ClusterSearch:
    """The search for one layout."""

    def __init__(self, system: System, layout: Layouts, grid: Grid, effort: float, continuous: bool) -> None:
        self._system, self._layout, self._grid = system, layout, grid
        self._effort, self._continuous = effort, continuous
        self._state = layout.seeds(Stream.SOLVER).copy()
        self._rng, (self._first, self._sizes) = np.random.default_rng(self._state), grid.rows(system.M)
        self._coherence_length = SPEED_OF_LIGHT / (1e6 * system.bandwidth_mhz)  # c/B, in metres
        self._spacing = (spacing_off_grid(system) if continuous else system.spacing) - POSITION_TOLERANCE / 2

    def best(self, warm_start: np.ndarray) -> np.ndarray:
        """The best positions (M, N). Those of the warm start join after the first round."""
        count = math.ceil(_ROUNDS[0].designs * math.sqrt(self._effort))
        found = [self._annealed(*self._first_candidates(), _ROUNDS[0]) for _ in range(count)] + [warm_start]
        for round_ in (*_ROUNDS[1:], _LAST_ROUND):
            found = sorted(found, key=lambda each: -self._merit(each, round_))[: round_.designs]
            found += [self._annealed(self._candidates_around(each), each, round_) for each in found]
        best = max(found, key=lambda each: self._merit(each, _LAST_ROUND))
        if self._continuous:
            low, high = (limit[:, None] for limit in self._system.limits(spacing_off_grid(self._system)))
            for radius in _FINE_RADII:
                offsets = np.linspace(-1, 1, _FINE_CANDIDATES) * radius * self._system.wavelength
                candidates = np.sort(np.clip((best[..., None] + offsets).reshape(len(best), -1), low, high))
                best = self._annealed(candidates, best, _LAST_ROUND._replace(temperatures=(0, 0)))
        return best

    def _first_candidates(self) -> tuple[np.ndarray, np.ndarray]:
        """The candidates (M, P) of a random set of windows, and positions (M, N) among them."""
        system, rng, x = self._system, self._rng, np.sort(self._layout.users[0, :, 0])
        count = rng.integers(1, min(len(x), max(2, system.M)) + 1)
        cuts = np.sort(np.argsort(-np.diff(x) * rng.uniform(*_GAP_FACTORS, len(x) - 1))[: count - 1]) + 1
        middles = np.array([(subset[0] + subset[-1]) / 2 for subset in np.split(x, cuts)])
        shift = usual_drop(system, self._layout.users) * rng.uniform(*_SHIFTS)
        centres = middles - shift * system.directions(middles[:, None]).T  # (M, subsets)
        radius = self._coherence_length * np.exp(rng.uniform(*np.log(_WIDTHS))) / 2
        own = rng.permutation(np.resize(rng.permutation(count), system.M))
        if system.in_a_row:  # a segment takes the subset that is nearest to it
            own = np.abs(centres - (system.starts + system.length / 2)[:, None]).argmin(axis=1)
        shared = (rng.random(system.M) < _SHARED) | (count > system.M)
        served = [row if shared[m] else row[own[m], None] for m, row in enumerate(centres)]
        rows = [self._points(m, row, radius) for m, row in enumerate(served)]
        spaced = [row[row % self._grid.gap == row[0] % self._grid.gap] for row in rows]
        starts = np.sort([rng.choice(row, system.N, replace=False) for row in spaced])
        positions = (starts + self._first[:, None]) * self._grid.step
        return self._candidates(rows, positions), positions

    def _candidates_around(self, positions: np.ndarray) -> np.ndarray:
        """The candidates (M, P) near a design's antennas, so that its clusters can drift and spread."""
        radius = self._coherence_length * _WIDTHS[0]
        return self._candidates([self._points(m, row, radius) for m, row in enumerate(positions)], positions)

    def _points(self, m: int, centres: np.ndarray, radius: float) -> np.ndarray:
        """Waveguide m's grid points in windows of this ``radius``, in metres, around the centres."""
        grid, size = self._grid, self._sizes[m]
        width = int(min(size, max(2 * radius / grid.step, _FEWEST_CANDIDATES * self._system.N * grid.gap)))
        wanted = np.rint(centres / grid.step).astype(np.int64) - self._first[m] - width // 2
        starts = np.clip(wanted, 0, size - width)
        return np.unique(starts[:, None] + np.arange(width))

    def _candidates(self, rows: list[np.ndarray], positions: np.ndarray) -> np.ndarray:
        """Equally many candidates on each waveguide: a random choice of its points, and ``positions``."""
        most = max(_MOST_CANDIDATES * (_MORE_OFF_GRID if self._continuous else 1), self._system.N)
        count = min(most, max(map(len, rows)))
        points = np.array([np.resize(self._rng.permutation(row), count) for row in rows])
        return np.sort(np.hstack([(points + self._first[:, None]) * self._grid.step, positions]))

    def _coarse(self, subcarriers: int) -> System:
        return dataclasses.replace(self._system, subcarriers=min(subcarriers, self._system.subcarrier_count))

    def _band(self, system: System, positions: np.ndarray) -> beams.Band:
        """The channel of these positions on a system's subcarriers, with beamformers that roughly fit it."""
        channel = Pinched(positions[None]).channels(system, self._layout)[0]
        channel = channel * noise_units(system, self._layout)[0]
        if (allowed := system.allowed_beamformers) is not None:
            return beams.new_band(channel, np.tile(best_allowed(channel, allowed), (len(channel), 1)))
        weakest = np.abs(channel).sum(axis=(0, 2)).argmin()
        w = np.exp(-1j * np.angle(channel[:, weakest]))
        band = beams.new_band(channel, w / math.sqrt(system.M))
        descended(band, ROUGH_STAGES)
        return band

    def _merit(self, positions: np.ndarray, round_: _Round) -> float:
        """The least rate, as an SNR, on more subcarriers than that round has, and on other ones."""
        return beams.descend(self._band(self._coarse(2 * round_.subcarriers + 1), positions), p=1, steps=0)

    def _annealed(self, candidates: np.ndarray, positions: np.ndarray, round_: _Round) -> np.ndarray:
        """The positions after one annealing run among the candidates (M, P), which hold the given ones."""
        system, layout = self._coarse(round_.subcarriers), self._layout
        terms = true_terms(system, layout, layout.users[None], candidates[None, None])[0, 0]
        terms = np.moveaxis(terms * noise_units(system, layout)[0, ..., None], 2, 0)
        state = kernel.Candidates(
            x=candidates,
            table=np.ascontiguousarray(np.stack([terms.real, terms.imag], axis=3)),
            spacing=self._spacing,
            strengths=system.strengths_along_x,
            keeps_order=system.radiation == "proportional",
            optimises_w=system.M > 1 and system.allowed_beamformers is None,
            point=np.abs(candidates[:, None] - positions[..., None]).argmin(axis=-1),
            gumbel=gumbel_table(),
            state=self._state,
            product=np.zeros(candidates.shape[1]),
            energy=np.zeros(candidates.shape[1]),
        )
        sweeps = math.ceil(round_.sweeps * math.sqrt(self._effort))
        greedy = min(sweeps // _SWEEPS_PER_GREEDY, _MOST_GREEDY)
        schedule = Schedule(runs=1, sweeps=sweeps, temperatures=round_.temperatures, greedy_sweeps=greedy)
        kernel.anneal(state, self._band(system, positions), *schedule.steps(system))
        return np.sort(np.take_along_axis(candidates, state.point, axis=1))
