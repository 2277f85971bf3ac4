"""Multi-start gradient ascent for W on a given channel, for any objective and access scheme.

W (n, B) has a column for each of B beams. The channel has a row for each of K users, E eavesdroppers and T
targets. The smooth score is the objective with soft minima, and with penalties for its constraints.

1. Take the warm starts, and add random starts that the hardware can form. With an extra beam, such as the
   common stream of rate splitting, also add starts in which it carries one group or all of them.
2. Move each to a local optimum of the smooth score, at a low soft-min exponent p (``gradient.py``).
3. Refine the most promising result while p grows very large. Under constraints, also move the best feasible
   design along them, by sequential quadratic programming.
4. Return the candidate with the best true value. The warm starts compete as they came.

A numerical failure ends steps 2 and 3 early, and counts as a fallback.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pinchcast.model.access import access_of
from pinchcast.model.designs import Designs, Variables, no_positions
from pinchcast.model.system import System
from pinchcast.model.users import Layouts
from pinchcast.model.variables import VARIABLES
from pinchcast.model.variables.powers import LOWEST_START
from pinchcast.solvers.general import beams
from pinchcast.solvers.general.gradient import along_constraints, refined
from pinchcast.solvers.general.score import Candidate, best, most_promising
from pinchcast.solvers.general.settings import SETTINGS
from pinchcast.solvers.plan import Plan
from pinchcast.solvers.shared.fallbacks import Fallbacks


def best_beamformer(
    plan: Plan,
    layout: Layouts,
    channel: np.ndarray,
    warm_starts: Sequence[Variables],
    fallbacks: Fallbacks,
    rng: np.random.Generator | None = None,
) -> Variables:
    """The best completed design on a channel (K + E + T, n). Without an ``rng``, no start is random."""
    system = plan.system
    problem = Candidate(system, layout, Variables(no_positions(1)[0], np.zeros(0)), channel, plan.given)
    warm = [problem.changed(each).completed() for each in warm_starts]
    has_extra_beams = system.beam_count > system.G
    has_many_optima = has_extra_beams or system.superposed or system.power_control or plan.has_dual_uplink
    has_many_optima |= plan.depends_on_design
    count = SETTINGS.random_starts if has_many_optima or not warm else SETTINGS.random_starts_beside_warm
    unprepared = list(_random_starts(problem, rng, count)) if rng else []
    found: list[Candidate] = []
    with fallbacks:
        from_warm = [*map(beams.reinitialised, most_promising(warm))]
        random = [*map(beams.restore_zero_beams, unprepared)]
        if has_extra_beams and rng:  # the first random start keeps its equal powers
            random[1:] = map(beams.common_stream_start, random[1:])
            from_warm += [beams.common_stream_start(each, groups=1) for each in from_warm[:1]]
        found.extend(refined(each, SETTINGS.warm_start_stages) for each in from_warm)
        found.extend(refined(each, SETTINGS.cold_start_stages) for each in random)
        found.insert(0, refined(most_promising(found + warm)[0], SETTINGS.final_stages))
        if plan.has_constraints and (feasible := best(found + warm)).merit > -math.inf:
            found.append(along_constraints(beams.restore_zero_beams(feasible).completed()))
    return best([*found, *warm, *unprepared]).completed().design


def with_best_declared(system: System, layouts: Layouts, channel: np.ndarray, designs: Designs) -> Designs:
    """The designs on channels (R, K + E + T, n), with the best declared variables for their own W."""
    if not (system.declared and len(layouts)):
        return designs
    found = []
    for r in range(len(layouts)):
        start = Candidate(system, layouts.part(r, r + 1), Variables.of(designs)[r], channel[r])
        rough = refined(beams.with_sampled_variables(start), SETTINGS.warm_start_stages, ["declared"])
        final = refined(rough, SETTINGS.final_stages, ["declared"])
        found.append(best([final, rough, start]).design.declared)
    return designs.replace(declared=np.array(found))


def _random_starts(problem: Candidate, rng: np.random.Generator, count: int) -> Iterator[Candidate]:
    """Designs at Pt: those that the hardware prescribes, or random mixes of each group's channels."""
    system, transmitter, channel = problem.system, problem.transmitter, problem.channel
    K, size = problem.layout.users.shape[1], channel.shape[1]
    B, directions = system.beam_count, access_of(system).directions
    if not directions:  # the uplink's receive filters will replace them
        starts = np.ones((count if system.power_control or system.declared else 1, size, B), complex)
    elif (allowed := transmitter.allowed_beamformers(system)) is not None:
        starts = allowed[..., None]
    elif transmitter.is_divided(system):
        starts = np.eye(system.G, dtype=complex) * np.sqrt(LOWEST_START ** rng.random((count, 1, system.G)))
    else:
        wanted = (problem.layout.labels[0, :, None] == np.arange(B)) | (np.arange(B) >= system.G)
        mixes = rng.normal(size=(count, K, B, 2)) @ [1, 1j]
        starts = np.exp(-1j * np.angle(channel[:K].T)) @ (mixes * wanted)
        if system.superposed:  # the one beam decides the decoding order, so it points at each group in turn
            starts[1 : B + 1] *= np.eye(B)[: count - 1, None]
            starts = starts.sum(axis=-1, keepdims=True).repeat(B, axis=-1)
        starts[1:] *= LOWEST_START ** rng.random((count - 1, 1, B))  # these favour some of the groups
        if transmitter.chains < size:  # keep the phases, and give each RF chain a random weight for each beam
            weights = rng.normal(size=(count, transmitter.chains, directions))
            phases = np.exp(1j * np.angle(starts.sum(axis=-1, keepdims=True)))
            starts = phases * weights.repeat(size // transmitter.chains, axis=1) * np.ones(B)
    for start in starts:
        w = system.beamformer_of(start * np.sqrt(system.power) / np.linalg.norm(start))
        others = {name: each.random(system, rng) for name, each in VARIABLES.items() if each.applies(system)}
        yield problem.changed(problem.design.replace(beamformer=w, **others)).completed()
