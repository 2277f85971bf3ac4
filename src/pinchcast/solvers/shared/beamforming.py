"""Transmit beamforming for antennas that stay where they are.

There are R channels. Each has a row for each of K users, E eavesdroppers and T sensing targets, and a column
for each of n waveguides or fixed antennas. A layout holds the receivers' positions and the objective.

1. If the plan (``plan.py``) has an exact method that solves the problem, take its design (``exact/``).
2. Otherwise find the beamformer W by the method that the plan names. Most methods are compiled kernels. If
   one fails, the general search takes over.
3. Solve the simpler problems that serve as warm starts, on the same channel. Each competes with that W, as it
   is and after a local search. The general search instead begins from them. The highest merit wins, which is
   the objective signed so that higher is better.
   Unicast through phase shifters then gets the general search too, if its nulls cost much power.
4. For the least power, scale W until the constraints are just met.

``completed`` gives a design what its access scheme decides, such as the uplink's receive filters.
``Designs.exact`` builds designs that have no convergence trace; it does not claim that they are optimal.
"""

import dataclasses
import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.chain import at_least_power, completed, merits_of
from pinchcast.model.channel import Pinched, Transmitter, channel_of, noise_units
from pinchcast.model.designs import Designs, Variables, no_positions
from pinchcast.model.draws import Stream
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.exact import solve_exactly
from pinchcast.solvers.fast import any_objective, band, max_min
from pinchcast.solvers.general.multi_start import best_beamformer
from pinchcast.solvers.plan import Beamformer, Plan, plan_for
from pinchcast.solvers.shared.fallbacks import Fallbacks
from pinchcast.solvers.warm_starts import warm_designs, warm_starts_for
from pinchcast.solvers.warm_starts.base import Continuation, OnChannel, Original, Simpler, WarmStart
from pinchcast.solvers.warm_starts.penalties import with_constraints_detected

_CONTINUATION = Continuation(highest_snr=1e4)  # above 40 dB, nulls are so deep that they stall a search
_SNR_OF_DEEP_NULLS, _ILL_CONDITIONED = 1e3, 5  # lower values give more layouts a slow second search
_FOR_BATCHES = (Beamformer.MAX_MIN, Beamformer.BAND, Beamformer.FILTERS)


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

    There is one channel for each layout, or any number for a single layout. A simpler problem also names the
    ``only`` classes of warm starts that it tries, and what is ``solved`` on its channel already.
    """
    if solved is None:  # a simpler problem's objective says already whether it has constraints
        layouts = with_constraints_detected(system, layouts)
    plan = plan_for(system, layouts.objective, transmitter)
    system, layouts, starts = plan.system, plan.relevant(layouts), warm_starts_for(plan, only)
    channel = channel[..., : layouts.receivers.users.shape[1], :]
    if not len(channel) or (plan.beamformer in _FOR_BATCHES and not (starts or plan.exact)):
        designs, weights = _for_batch(plan, layouts, channel, seeds)
    else:
        found = []
        for r in range(len(channel)):
            layout = layouts.part(r, r + 1) if len(layouts) > 1 else layouts
            if layout.objective.reads_design:
                plan = dataclasses.replace(plan, given=transmitter.part(r, r + 1))
                layout = dataclasses.replace(layout, given=plan.given)
            original = _original(plan, layout, channel[r : r + 1], seeds[r : r + 1], solved)
            found.append(_for_one(plan, original, channel[r : r + 1], seeds[r : r + 1], starts))
        designs = Designs.joined([each.designs for each in found])
        weights = np.vstack([each.weights for each in found])
    return Beamformers(at_least_power(system, layouts, channel, designs), weights)


def best_powers(plan: Plan, layout: Layouts, channel: np.ndarray, start: Variables) -> Variables:
    """The best diagonal W on a channel (K + E + T, B) whose inputs each carry one beam."""
    layout = plan.relevant(layout)
    channel = channel[: layout.receivers.users.shape[1]]
    exact = solve_exactly(plan, layout, channel)
    if exact and exact.is_final:
        return at_least_power(plan.system, layout, channel, exact.design)
    return best_beamformer(plan, layout, channel, [start, exact.design] if exact else [start], Fallbacks())


def best_with_warm_starts(plan: Plan, layout: Layouts, own: OnChannel, warm: list[OnChannel]) -> Designs:
    """The best of a search's ``own`` design and the ``warm`` starts, each also with its W improved.

    The convergence trace stays that of the search, and ends at the winner's value.
    """
    system, candidates, fallbacks = plan.system, [own], Fallbacks()
    for start, channel in warm:
        candidates.append((completed(system, layout, channel, own[0].with_variables(start)), channel))
        with fallbacks:
            found = _improved(plan, layout, channel[0], start[0], fallbacks).at(start.positions[0])[None]
            candidates.append((completed(system, layout, channel, own[0].with_variables(found)), channel))
    designs = Designs.joined([design for design, _ in candidates])
    merits = merits_of(system, layout, np.concatenate([channel for _, channel in candidates]), designs)
    winner = merits.argmax(axis=0, keepdims=True)
    return fallbacks.added_to(designs[winner].ending_at(layout.objective.from_merits(merits[winner])))


def _for_batch(plan: Plan, layouts: Layouts, channel: np.ndarray, seeds: np.ndarray) -> Beamformers:
    """Step 2 by a method that takes many channels at once."""
    system, count = plan.system, len(channel)
    assert plan.given
    if plan.certifies:
        scaled, groups = channel * noise_units(system, layouts), layouts.groups
        if plan.beamformer is Beamformer.BAND:
            w, weights, fallbacks = band.beamformers(system, plan.given, scaled, seeds)
        else:
            groups = None if groups is None else np.broadcast_to(groups, channel.shape[:2]).copy()
            w, weights, fallbacks = max_min.best_beamformers(system, plan.given, scaled, groups, seeds)
        designs = Designs.exact(no_positions(count), w * math.sqrt(system.power), fallbacks)
    else:  # there is no channel, or ``completed`` replaces these beams by receive filters
        ones = np.ones((count, *system.beamformer_shape(channel.shape[2])), complex)
        designs = Designs.exact(no_positions(count), ones)
        weights = np.full((count, layouts.users.shape[1]), np.nan)
    return Beamformers(completed(system, layouts, channel, designs), weights)


def _original(
    plan: Plan, layout: Layouts, channel: np.ndarray, seed: np.ndarray, solved: dict[Any, Designs] | None
) -> Original:
    """The problem on one channel (1, K + E + T, n), as the warm starts need it."""
    transmitter, solved = plan.given, {} if solved is None else solved
    assert transmitter

    def solver(simpler: Simpler) -> Designs:
        problem = simpler.system, simpler.layout, transmitter, channel[:, simpler.receivers]
        return optimised(*problem, seed, simpler.warm_starts, solved).designs

    gains = np.abs(channel[0] * noise_units(plan.system, layout.receivers)[0]) ** 2
    snr = gains.reshape(len(gains), transmitter.chains, -1).sum(axis=-1)
    return Original(plan.system, layout, snr, _CONTINUATION, solver, solved, channel)


def _for_one(
    plan: Plan, original: Original, channel: np.ndarray, seed: np.ndarray, starts: list[WarmStart]
) -> Beamformers:
    """Steps 1 to 3 on one channel (1, K + E + T, n)."""
    system, layout, fallbacks = plan.system, original.layout, Fallbacks()
    # With one user in each group, the bound does not depend on the weights. Any weights give a valid one.
    weights = np.full((1, layout.users.shape[1]), 1.0 if plan.certifies else np.nan)

    def as_batch(design: Variables) -> Designs:
        return Designs.untraced(completed(system, layout, channel, design[None]))

    warm, own = [], None
    with fallbacks:
        if exact := solve_exactly(plan, layout, channel[0]):
            if exact.is_final:
                return Beamformers(as_batch(exact.design), weights)
            warm.append((as_batch(exact.design), channel))
    warm += warm_designs(starts, original, fallbacks)
    with fallbacks:
        if plan.beamformer in _FOR_BATCHES:
            own, weights = _for_batch(plan, layout, channel, seed)
        elif plan.beamformer is Beamformer.WEIGHTED:
            own = as_batch(any_objective.beamformer(plan, layout, channel[0], int(seed[0]), None, fallbacks))
    if own is not None:
        found = fallbacks.added_to(best_with_warm_starts(plan, layout, (own, channel), warm))
        if plan.is_digital or not (plan.has_dual_uplink and _has_costly_nulls(original, channel, found)):
            return Beamformers(found, weights)
        warm, fallbacks.count = [(found, channel)], int(found.fallbacks[0])
    rng, designs = np.random.default_rng(int(seed[0])), [each[0] for each, _ in warm]
    found = as_batch(best_beamformer(plan, layout, channel[0], designs, fallbacks, rng))
    return Beamformers(fallbacks.added_to(found), weights)


def _has_costly_nulls(original: Original, channel: np.ndarray, design: Designs) -> bool:
    """Whether the SNR is high, and the users are hard to keep apart. The kernels may then have stalled."""
    system, layout = original.system, original.layout
    snr = original.user_snr.mean() * access_of(system).load(at_least_power(system, layout, channel, design))
    return bool(snr[0] > _SNR_OF_DEEP_NULLS and np.linalg.cond(channel[0]) > _ILL_CONDITIONED)


def _improved(
    plan: Plan, layout: Layouts, channel: np.ndarray, start: Variables, fallbacks: Fallbacks
) -> Variables:
    """The best design on one channel if an exact method finds it, or else the local optimum near a start."""
    if not plan.given:  # for given antennas, step 1 has been tried
        if (exact := solve_exactly(plan, layout, channel)) and exact.is_final:
            return exact.design
        plan = dataclasses.replace(plan, given=start.pinched)
    if plan.beamformer is Beamformer.FILTERS:
        return start
    if plan.beamformer is Beamformer.GENERAL:
        return best_beamformer(plan, layout, channel, [start], fallbacks)
    return any_objective.beamformer(plan, layout, channel, 0, start, fallbacks)
