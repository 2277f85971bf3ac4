"""Particle swarm optimisation (PSO) of the positions. Like a plug-in, it uses only the public ``Problem``.

A particle u is a placement, off the grid, of N antennas on each of M waveguides. Its fitness is the objective
with its best beamformer, for K users in G groups. Each iteration updates the velocity v of every particle,
with r₁ and r₂ uniform in [0, 1], and then moves and scores the particle:

    v ← ω·v + c₁·r₁·(its own best − u) + c₂·r₂·(the swarm's best − u),   u ← u + v

The inertia ω and the weights c₁ and c₂ are options of ``solve``. A coordinate of u, in [0, 1], is a fraction
of the length that N tightly packed antennas leave free. So every particle is feasible, and no penalty is
needed.
"""

import functools
from typing import Annotated

import numpy as np

from pinchcast.model.feasibility import spread_out, tightly_packed
from pinchcast.settings import Range
from pinchcast.solvers.contract import Design, Problem, Stop, with_traits


@with_traits(
    lacks=("robust", "band", "general"),
    off_grid=True,
    work=lambda system, options: (
        1e3 * options["particles"] * options["iterations"] * system.K * system.M * system.N * system.G**4
    ),
)
def solve(
    problem: Problem,
    *,
    particles: Annotated[int, Range(1, 10_000)] = 50,
    iterations: Annotated[int, Range(1, 10_000)] = 200,
    first_inertia: Annotated[float, Range(0, 1)] = 0.8,
    last_inertia: Annotated[float, Range(0, 1)] = 0.6,
    cognitive: Annotated[float, Range(0, 4)] = 0.1,
    social: Annotated[float, Range(0, 4)] = 1.7,
    max_speed: Annotated[float, Range(1e-6, 1)] = 0.02,
) -> Design:
    """Optimise the objective of one layout with a particle swarm.

    Args:
        problem: The layout.
        particles: The size of the swarm.
        iterations: How often each particle moves.
        first_inertia: ω in the first iteration. It changes linearly from there.
        last_inertia: ω in the last iteration.
        cognitive: c₁, the weight of a particle's own best placement.
        social: c₂, the weight of the swarm's best placement.
        max_speed: The largest change of a coordinate u in one iteration.

    Returns:
        The positions (M, N) in metres and the beamformer (M,) or (M, G) in √W, with the best value
        after each iteration.
    """
    system, rng, sign = problem.system, problem.rng, problem.objective.sign
    (packed, free), positions_at = tightly_packed(system), functools.partial(spread_out, system)
    u = np.sort(rng.random((particles, system.M, system.N)), axis=-1)
    u[0] = np.clip((problem.start_positions - packed) / free, 0, 1)
    v = max_speed * rng.uniform(-1, 1, u.shape)
    best, fitness, trace = u.copy(), sign * problem.value(positions_at(u)), []
    for inertia in np.linspace(first_inertia, last_inertia, iterations):
        r1, r2 = rng.random((2, *u.shape))
        v = inertia * v + cognitive * r1 * (best - u) + social * r2 * (best[fitness.argmax()] - u)
        v = np.clip(v, -max_speed, max_speed)
        u = np.clip(u + v, 0, 1)
        reached = sign * problem.value_if_promising(positions_at(u), sign * fitness)
        better = reached > fitness
        best[better], fitness[better] = u[better], reached[better]
        trace.append(sign * fitness.max())
    positions = positions_at(best[fitness.argmax()])
    return Design(positions, problem.best_beamformer(positions), trace=trace, stop=Stop.BUDGET)
