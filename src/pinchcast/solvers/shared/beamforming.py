"""Transmit beamforming for antennas that stay where they are.

There are R channels. Each has a row for each of K users, E eavesdroppers and T sensing targets, and a column
for each of n waveguides or fixed antennas. A layout holds the receivers' positions and the objective.

1. Find the beamformer W by the method that the plan names (``plan.py``). Most methods are compiled kernels.
   If the duality method or the kernel for any objective fails, the next more general method takes over.
2. Solve the simpler problems that serve as warm starts, on the same channel. Each competes with that W, as it
   is and after a local search. The general search instead begins from them. The highest merit wins, which is
   the objective signed so that higher is better.
3. For the least power, scale W until the constraints are just met.

``completed`` gives a design what its access scheme decides, such as the uplink's receive filters.
``Designs.exact`` builds designs that have no convergence trace; it does not claim that they are optimal.
"""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from pinchcast.model.chain import at_least_power, completed, merits_of
from pinchcast.model.channel import Pinched, Transmitter, channel_of, noise_units
from pinchcast.model.designs import Designs, Variables, no_positions
from pinchcast.model.draws import Stream
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.fast import any_objective, band, duality, max_min
from pinchcast.solvers.general.multi_start import best_beamformer
from pinchcast.solvers.plan import Beamformer, Plan, plan_for
from pinchcast.solvers.warm_starts import warm_starts_for
from pinchcast.solvers.warm_starts.base import OnChannel, Original, Simpler
from pinchcast.solvers.warm_starts.penalties import with_constraints_detected

_HIGHEST_SNR = 1e4  # 40 dB; above it, nulls are so deep that a search needs a warm start from less power


class Beamformers(NamedTuple):
    """The result for R channels."""

    designs: Designs  # they have no positions
    weights: np.ndarray  # (R, K) the dual weights that certify a bound on the least SINR; NaN without one


def with_best_beamformers(
    system: System, layouts: Layouts, positions: np.ndarray, shares: np.ndarray | None = None
) -> Designs:
    """Designs with the given positions (R, M, N), in metres, and their best beamformers.

    ``shares`` (R, M, N) is each antenna's fraction of its waveguide's power, where a design chooses that.
    """
    pinched = Pinched(positions, shares)
    channel = channel_of(system, layouts.receivers, pinched)
    found = optimised(system, layouts, pinched, channel, layouts.seeds(Stream.SOLVER)).designs
    return found.replace(positions=positions, shares=shares)


def optimised(
    system: System,
    layouts: Layouts,
    transmitter: Transmitter,
    channel: np.ndarray,
    seeds: np.ndarray,
    only: Collection[type] | None = None,
    solved: dict[Any, Designs] | None = None,
) -> Beamformers:
    """The best beamformers for the layouts' objective on channels (R, K + E + T, n), with seeds (R,).

    There is one channel for each layout, or any number for a single layout. The last two arguments are for a
    simpler problem: the only classes of warm starts that it tries, and what is solved on its channel already.
    """
    if solved is None:  # a simpler problem's objective says already whether it has constraints
        layouts = with_constraints_detected(system, layouts)
    plan = plan_for(system, layouts.objective, transmitter)
    system, layouts, method = plan.system, plan.relevant(layouts), plan.beamformer
    starts = warm_starts_for(plan, only)
    count, channel = len(channel), channel[..., : layouts.receivers.users.shape[1], :]

    def for_each(solve: Callable[[Layouts, int], Designs]) -> Designs:
        each = [layouts.part(r, r + 1) if len(layouts) > 1 else layouts for r in range(count)]
        return Designs.joined([solve(layout, r) for r, layout in enumerate(each)])

    def warm_designs(layout: Layouts, r: int) -> list[OnChannel]:
        own, cache = channel[r : r + 1], {} if solved is None else solved

        def solver(simpler: Simpler) -> Designs:
            problem = simpler.system, simpler.layout, transmitter, own[:, simpler.receivers]
            return optimised(*problem, seeds[r : r + 1], simpler.warm_starts, cache).designs

        gains = np.abs(own[0] * noise_units(system, layout.receivers)[0]) ** 2
        snr = gains.reshape(len(gains), transmitter.chains, -1).sum(axis=-1)
        original = Original(system, layout, snr, _HIGHEST_SNR, solver, cache, own)
        return [each for start in starts for each in start.designs(original)]

    def by_general_search(layout: Layouts, r: int) -> Designs:
        rng, warm = np.random.default_rng(int(seeds[r])), [each[0] for each, _ in warm_designs(layout, r)]
        best = best_beamformer(system, layout, transmitter, channel[r], warm, rng)[None]
        return Designs.exact(best.positions, best.beamformer).with_variables(best)

    def or_warm_start(layout: Layouts, r: int) -> Designs:
        own = designs[r : r + 1], channel[r : r + 1]
        return best_with_warm_starts(plan, layout, own, warm_designs(layout, r))

    weights = np.full((count, layouts.users.shape[1]), np.nan)
    if method is Beamformer.MAX_MIN:
        designs, weights = max_min.beamformers(system, layouts, transmitter, channel, seeds)
    elif method is Beamformer.BAND:
        designs, weights = band.beamformers(system, layouts, transmitter, channel, seeds)
    elif method is Beamformer.FILTERS or not count:  # ``completed`` replaces these beams
        ones = np.ones((count, *system.beamformer_shape(channel.shape[2])), complex)
        designs = Designs.exact(no_positions(count), ones)
    elif method is Beamformer.GENERAL:
        designs = for_each(by_general_search)
    else:
        designs = for_each(lambda layout, r: _solved(plan, layout, channel[r], int(seeds[r])))
    designs = completed(system, layouts, channel, designs)
    if starts and count and method is not Beamformer.GENERAL:
        designs = for_each(or_warm_start)
    return Beamformers(at_least_power(system, layouts, channel, designs), weights)


def best_with_warm_starts(plan: Plan, layout: Layouts, own: OnChannel, warm: list[OnChannel]) -> Designs:
    """The best of a search's ``own`` design and the ``warm`` starts, each also with its W improved.

    The convergence trace stays that of the search, and ends at the winner's value.
    """
    system, candidates = plan.system, [own]
    for start, channel in warm:
        candidates.append((completed(system, layout, channel, own[0].with_variables(start)), channel))
        if plan.beamformer is not Beamformer.FILTERS:
            found = _solved(plan, layout, channel[0], 0, start[0]).replace(positions=start.positions)
            candidates.append((completed(system, layout, channel, own[0].with_variables(found)), channel))
    merits = [merits_of(system, layout, channel, design) for design, channel in candidates]
    best = Designs.best([design for design, _ in candidates], merits)
    return best.ending_at(layout.objective.from_merits(np.max(merits, axis=0)))


def _solved(
    plan: Plan, layout: Layouts, channel: np.ndarray, seed: int, start: Variables | None = None
) -> Designs:
    """W for one channel, or the local optimum near a ``start``.

    Where a method finds none, the next more general one takes over.
    """
    system, method = plan.system, plan.beamformer
    transmitter = plan.given or Pinched(np.zeros((system.M, system.N)))  # only its kind of hardware counts
    if method is Beamformer.DUALITY and (found := duality.least_power(system, layout, channel)):
        return found
    if method is not Beamformer.GENERAL:
        found = any_objective.beamformer(system, layout, transmitter, channel, seed, start)
        if np.isfinite(found.beamformer).all():
            return found
    warm, rng = ([start], None) if start else ([], np.random.default_rng(seed))
    best = best_beamformer(system, layout, transmitter, channel, warm, rng)
    kernel_failed = method is not Beamformer.GENERAL
    return Designs.exact(no_positions(1), best.beamformer[None], fallbacks=int(kernel_failed))
