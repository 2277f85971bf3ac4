"""Solving and simulating in memory, without Hydra or a store."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.baselines.arrays import choose
from pinchcast.config import plugins
from pinchcast.config.job import Job, Sampling
from pinchcast.config.schema import Execution, warn_if_outside
from pinchcast.errors import UsageError
from pinchcast.formats.userfile import UsersFile
from pinchcast.model.results import Results, join
from pinchcast.model.system import System
from pinchcast.model.users import given_layouts
from pinchcast.simulation.scoring import score_design
from pinchcast.solvers.contract import Design, Stop

Algo = str | Callable[..., Design]


@dataclass(frozen=True)
class Solution:
    """The design for one layout, scored by the model. Rates are in bit/s/Hz."""

    positions: np.ndarray  # (M, N), metres, sorted
    beamformer: np.ndarray  # (M,), √W
    rate: float
    user_rates: np.ndarray  # (K,)
    bound: float  # no feasible design exceeds it
    trace: np.ndarray  # the rate after each iteration
    iterations: int
    stop: Stop
    fallbacks: int


def solve(system: System, users: ArrayLike, algo: Algo = "mm", *, seed: int = 0, **options: Any) -> Solution:
    """Design for one layout. ``users`` is (K, 2) in metres and sets K; ``options`` are the algorithm's."""
    job = _job(system, algo, options, "none", Sampling(1, seed), users)
    if job.sampling.realizations != 1:
        raise UsageError(f"users holds {job.sampling.realizations} layouts: give one, or call simulate.")
    s = score_design(job.system, job.algorithm, job.sampling, job.layouts(0, 1))
    return Solution(
        s.positions[0], s.beamformer[0], float(s.rate[0]), s.user_rates[0], float(s.bound[0]), s.trace[0],
        int(s.iterations[0]), Stop(s.stop[0]), int(s.fallbacks[0]),
    )  # fmt: skip


def simulate(
    system: System,
    algo: Algo = "mm",
    *,
    baseline: str | Sequence[str] = "all",
    realizations: int = 1000,
    seed: int = 0,
    users: ArrayLike | None = None,
    position_error_mm: float = 0.0,
    position_error_draws: int = 200,
    n_jobs: int = -1,
    **options: Any,
) -> Results:
    """The numbers that the command line would give, in memory; nothing is stored.

    ``users`` of shape (R, K, 2) replaces the random layouts, and sets K and ``realizations``.
    """
    from pinchcast.simulation.montecarlo import computed

    sampling = Sampling(realizations, seed, position_error_mm, position_error_draws)
    with computed(_job(system, algo, options, baseline, sampling, users), Execution(n_jobs)) as monte_carlo:
        return join(list(monte_carlo.batches()))


def _job(
    system: System,
    algo: Algo,
    options: dict[str, Any],
    baseline: str | Sequence[str],
    sampling: Sampling,
    users: ArrayLike | None,
) -> Job:
    given = None
    if users is not None:
        try:
            K = np.shape(users)[-2]
        except (IndexError, ValueError):
            raise UsageError(
                "users must have the shape (K, 2) or (R, K, 2): rows of x and y in metres."
            ) from None
        system = dataclasses.replace(system, K=K)
        given = UsersFile(given_layouts(system, users).users, None)
        sampling = dataclasses.replace(sampling, realizations=len(given.xy))
        warn_if_outside(system, given.xy, "users")
    return Job(system, plugins.from_python("algo", algo, options), choose(baseline, system), sampling, given)
