"""Beamforming for antennas that stay where they are, by the plan's method and from its starts."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pinchcast.model.chain import at_least_power, completed, merits_of
from pinchcast.model.channel import Fixed, Pinched, Transmitter, channel_of, noise_units
from pinchcast.model.designs import Designs, Variables, no_positions
from pinchcast.model.draws import Stream
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.solvers.fast import any_objective, band, duality, max_min
from pinchcast.solvers.general import tuning
from pinchcast.solvers.plan import Beamformer, Plan, Start, plan_for
from pinchcast.solvers.shared.penalties import probed
from pinchcast.solvers.shared.simpler import Simpler, known_designs

_EASY_SNR = 1e4  # above it, nulls are so deep that a gradient method needs a start from a lower power


class Beamformers(NamedTuple):
    """The result for R channels."""

    designs: Designs  # they have no positions
    weights: np.ndarray  # (R, K) the dual weights that certify a bound on the least SINR; NaN without one


def tuned(
    system: System, layouts: Layouts, positions: np.ndarray, shares: np.ndarray | None = None
) -> Designs:
    """Designs with the given positions (R, M, N), in metres, and their best beamformers."""
    pinched = Pinched(positions, shares)
    channel = channel_of(system, layouts.receivers, pinched)
    found = optimised(system, layouts, pinched, channel, layouts.seeds(Stream.SOLVER)).designs
    return dataclasses.replace(found, positions=positions, shares=shares)


def optimised(
    system: System,
    layouts: Layouts,
    transmitter: Transmitter,
    channel: np.ndarray,
    seeds: np.ndarray,
    starts: Iterable[Start] = Start,
) -> Beamformers:
    """The best beamformers for the layouts' objective on channels (R, K + E + T, n).

    There is one channel for each layout, or any number for a single layout. seeds: (R,). Of the plan's
    starts, only the given ones are tried.
    """
    system = system.with_plain_waveguides if isinstance(transmitter, Fixed) else system
    layouts = probed(system, layouts)
    plan = plan_for(system, layouts.objective, transmitter)
    layouts, count, K = plan.relevant(layouts), len(channel), layouts.users.shape[1]
    channel = channel[..., : layouts.receivers.users.shape[1], :]
    tried = [start for start in plan.starts if start in starts]

    def for_each(solve: Callable[[Layouts, int], Designs]) -> Designs:
        return Designs.joined(
            [solve(layouts.part(r, r + 1) if len(layouts) > 1 else layouts, r) for r in range(count)]
        )

    def known(layout: Layouts, r: int) -> Iterator[Designs]:
        heard = channel[r : r + 1]
        gains = np.abs(heard[0] * noise_units(system, layout.receivers)[0]) ** 2
        snr = gains.reshape(len(gains), transmitter.chains, -1).sum(axis=-1)

        def solved(simpler: Simpler) -> tuple[Designs, np.ndarray]:
            rows, seed = heard[:, simpler.receivers], seeds[r : r + 1]
            return optimised(simpler.system, simpler.layout, transmitter, rows, seed, simpler.starts)[
                0
            ], heard

        return known_designs(tried, system, layout, snr, _EASY_SNR, solved)

    def from_known(layout: Layouts, r: int) -> Designs:
        rng, designs = np.random.default_rng(int(seeds[r])), [each[0] for each in known(layout, r)]
        best = tuning.beamformer(system, layout, transmitter, channel[r], designs, rng)[None]
        return Designs.exact(best.positions, best.beamformer).with_variables(best)

    def or_known(layout: Layouts, r: int) -> Designs:
        own, heard = designs[r : r + 1], channel[r : r + 1]
        for start in known(layout, r):
            candidates = [own, start, improved(plan, system, layout, transmitter, heard[0], start)]
            own = Designs.best(candidates, [merits_of(system, layout, heard, each) for each in candidates])
        return own

    weights = np.full((count, K), np.nan)
    if plan.beamformer is Beamformer.MAX_MIN:
        designs, weights = max_min.beamformers(system, layouts, transmitter, channel, seeds)
    elif plan.beamformer is Beamformer.BAND:
        designs, weights = band.beamformers(system, layouts, transmitter, channel, seeds)
    elif plan.beamformer is Beamformer.FILTERS or not count:
        designs = Designs.exact(
            no_positions(count), np.ones((count, *system.beamformer_shape(channel.shape[2])), complex)
        )
    elif plan.beamformer is Beamformer.GENERAL:
        designs = for_each(from_known)
    else:
        designs = for_each(
            lambda layout, r: _solved(plan, system, layout, transmitter, channel[r], int(seeds[r]))
        )
    designs = completed(system, layouts, channel, designs)
    if tried and count and plan.beamformer is not Beamformer.GENERAL:
        designs = for_each(or_known)
    return Beamformers(at_least_power(system, layouts, channel, designs), weights)


def improved(
    plan: Plan, system: System, layout: Layouts, transmitter: Transmitter, channel: np.ndarray, start: Designs
) -> Designs:
    """One design on its channel (K + E, n), with W moved to a nearby optimum. That is usually better."""
    found = start[0]
    if plan.beamformer is not Beamformer.FILTERS:
        found = _solved(plan, system, layout, transmitter, channel, 0, start[0])[0]
    return completed(system, layout, channel[None], start.with_variables(found[None].at(start.positions)))


def _solved(
    plan: Plan,
    system: System,
    layout: Layouts,
    transmitter: Transmitter,
    channel: np.ndarray,
    seed: int,
    start: Variables | None = None,
) -> Designs:
    """W for one channel (K + E, n). Where a method finds none, the next more general one takes over."""
    if plan.beamformer is Beamformer.DUALITY and (found := duality.least_power(system, layout, channel)):
        return found
    failed = 0
    if plan.beamformer is not Beamformer.GENERAL:
        found = any_objective.beamformer(system, layout, transmitter, channel, seed, start)
        if np.isfinite(found.beamformer).all():
            return found
        failed = 1
    known, rng = ([start], None) if start else ([], np.random.default_rng(seed))
    best = tuning.beamformer(system, layout, transmitter, channel, known, rng)
    return Designs.exact(no_positions(1), best.beamformer[None], failed)
