"""Solving and simulating in memory, without Hydra or a store."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.config import plugins
from pinchcast.config.baselines import Choice, choose
from pinchcast.config.job import Job, Sampling
from pinchcast.config.schema import Execution, warn_if_outside
from pinchcast.errors import UsageError
from pinchcast.formats.userfile import UsersFile
from pinchcast.model.designs import Design
from pinchcast.model.results import Results, Stop, join
from pinchcast.model.system import System
from pinchcast.model.users import given_layouts
from pinchcast.settings import declared
from pinchcast.simulation.scoring import Scorer

Algo = str | Callable[..., Design]


@dataclass(frozen=True, repr=False)
class Solution:
    """The design for one layout, scored by the model. Rates are in bit/s/Hz."""

    positions: np.ndarray  # (M, N), metres, sorted
    beamformer: np.ndarray  # (M,), or (M, G) for several groups; √W
    rate: float
    user_rates: np.ndarray  # (K,)
    bound: float  # no feasible design exceeds it; NaN where none is proven
    trace: np.ndarray  # the rate after each iteration
    iterations: int
    stop: Stop
    fallbacks: int
    misplaced_mean: float = math.nan  # the mean rate under the errors; ``rate`` if there are none
    misplaced_p5: float = math.nan  # its 5th percentile

    def __repr__(self) -> str:
        (M, N), K = self.positions.shape, len(self.user_rates)
        rates = (
            [f"{self.misplaced_mean:.3f} under errors"] if abs(self.misplaced_mean - self.rate) > 0 else []
        )
        rates += [
            f"{key} {value:.3f}"
            for key, value in (("rate", self.rate), ("bound", self.bound))
            if value == value
        ]
        return f"<Solution for M={M} N={N} K={K}; in bit/s/Hz: {', '.join(rates)}>"


def solve(system: System, users: ArrayLike, algo: Algo = "mm", *, seed: int = 0, **options: Any) -> Solution:
    """Design for one layout. ``users`` is (K, 2) in metres and sets K; ``options`` as for ``simulate``."""
    job = _job(system, algo, "none", users, {"realizations": 1, "seed": seed}, options)
    if job.sampling.realizations != 1:
        raise UsageError(f"users holds {job.sampling.realizations} layouts: give one, or call simulate.")
    s = Scorer.of(job).design(job.algorithm, job.layouts(0, 1), audit=False)
    return Solution(
        positions=s.positions[0],
        beamformer=s.beamformer[0],
        rate=float(s.rate[0]),
        user_rates=s.user_rates[0],
        bound=float(s.bound[0]),
        trace=s.trace[0],
        iterations=int(s.iterations[0]),
        stop=Stop(s.stop[0]),
        fallbacks=int(s.fallbacks[0]),
        misplaced_mean=float(s.misplaced_mean[0]),
        misplaced_p5=float(s.misplaced_p5[0]),
    )


def simulate(
    system: System,
    algo: Algo = "mm",
    *,
    baseline: Choice | Sequence[Choice] = "all",
    realizations: int = 1000,
    seed: int = 0,
    users: ArrayLike | None = None,
    position_error_mm: float = 0.0,
    position_error_draws: int = 200,
    n_jobs: int = -1,
    **options: Any,
) -> Results:
    """The numbers that the command line would give, in memory; nothing is stored.

    ``users`` of shape (R, K, 2) replaces the random layouts, and sets K and ``realizations``. ``options`` are
    the algorithm's, and whichever of these it does not have itself: ``channel`` (a name or a function) with
    ``channel_options``, ``groups`` of the given users, ``user_error_mm``, ``robust``, ``retune``, ``csi``,
    ``origin``.
    """
    from pinchcast.simulation.montecarlo import computed

    sampling = {
        "realizations": realizations,
        "seed": seed,
        "position_error_mm": position_error_mm,
        "position_error_draws": position_error_draws,
    }
    with computed(_job(system, algo, baseline, users, sampling, options), Execution(n_jobs)) as monte_carlo:
        return join(list(monte_carlo.batches()))


def _job(
    system: System,
    algo: Algo,
    baseline: Choice | Sequence[Choice],
    users: ArrayLike | None,
    sampling: dict[str, Any],
    options: dict[str, Any],
) -> Job:
    own = inspect.signature(algo).parameters if callable(algo) else ()  # its option wins over a key
    general = [key for key in (*declared(Sampling), "channel", "channel_options", "groups") if key not in own]
    taken = {key: options.pop(key) for key in general if key in options}
    channel = plugins.from_python("channel", taken.pop("channel", "los"), taken.pop("channel_options", {}))
    groups, given = taken.pop("groups", None), None
    if users is not None:
        try:
            sizes: dict[str, Any] = {"K": np.shape(users)[-2]}
        except (IndexError, ValueError):
            raise UsageError(
                "users must have the shape (K, 2) or (R, K, 2): rows of x and y in metres."
            ) from None
        if groups is not None and system.G == 1:
            sizes["G"] = len(np.unique(groups))
        system = dataclasses.replace(system, **sizes)
        layouts = given_layouts(system, users, groups=groups)
        given, taken["realizations"] = UsersFile(layouts.users, None, layouts.groups), len(layouts)
    elif groups is not None:
        raise UsageError("groups belong to given users: pass users too, or set G in the System.")
    algorithm = plugins.from_python("algo", algo, options)
    job = Job(
        system=system,
        algorithm=algorithm,
        channel=channel,
        baselines=choose(baseline, system, algorithm),
        sampling=Sampling(**sampling | taken),
        users=given,
    )
    if given is not None:
        warn_if_outside(system, job.given_users(), "users")
    return job
