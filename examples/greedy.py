"""A plugged-in algorithm: move each antenna in turn to its best grid point, and keep the starting w."""

import numpy as np

from pinchcast import Design, Problem


def solve(problem: Problem, sweeps: int = 3) -> Design:
    system, w = problem.system, problem.start_beamformer
    x, points = problem.start_positions, system.grid.points
    table = problem.terms(points) * w[:, None]  # (K, M, L): what each point would add to each user's signal
    trace = []
    for _ in range(sweeps):
        for m, n in np.ndindex(x.shape):
            terms = problem.terms(x) * w[:, None]
            others = terms.sum(axis=(1, 2)) - terms[:, m, n]
            worst = (np.abs(others[:, None] + table[:, m]) ** 2 / problem.noise[:, None]).min(axis=0)
            too_close = np.abs(points - np.delete(x[m], n)[:, None]) < system.spacing
            x[m, n] = points[np.where(too_close.any(axis=0), -1, worst).argmax()]
        trace.append(problem.value(x, w))
    return Design(positions=x, beamformer=w, trace=trace)
