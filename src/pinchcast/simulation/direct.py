"""Solving and simulating in memory, without Hydra or a store."""

from __future__ import annotations  # so that help() prints ArrayLike, and not its long definition

import dataclasses
import functools
import inspect
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pinchcast.config import identity, plugins
from pinchcast.config.baselines import Choice, choose
from pinchcast.config.job import Job, Sampling
from pinchcast.config.schema import Execution, unused_keys, users_among, warn_if_outside
from pinchcast.errors import UsageError
from pinchcast.formats.userfile import UsersFile
from pinchcast.model.designs import Design, Stop
from pinchcast.model.objective import Objective
from pinchcast.model.results import Results, join, nested, present
from pinchcast.model.system import AccessRule, System
from pinchcast.model.users import given_layouts
from pinchcast.numerals import number
from pinchcast.settings import declared
from pinchcast.simulation import capacity
from pinchcast.simulation.scoring import JobScorer

Algo = str | Callable[..., Design]
_PLUGIN_KEYS = ("channel", "channel_options", "objective", "objective_options", "access", "access_options")
_COPIES_OF_THE_RESULTS = 2  # in memory while their chunks are joined
log = logging.getLogger("pinchcast")


@dataclass(frozen=True, repr=False)
class Solution:
    """The design for one layout, scored by the model. Rates are in bit/s/Hz.

    Attributes:
        positions: (M, N) x of each antenna in metres, sorted along each waveguide.
        beamformer: (M,) complex weights in √W, or (M, B) for several beams.
        shares: (M, N) of each waveguide's power, 0 for an antenna that is off; None if they are given.
        user_powers: (K,) in watts; None without ``power_control``.
        variables: The variables that a plug-in declares, each (size,), by name; None if there are none.
        rate: The multicast rate, which is the least of ``user_rates``.
        user_rates: (K,) each user's rate.
        value: The objective in its own unit, which by default is ``rate``; NaN if no design was feasible.
        leak_rates: (E,) the rate at which each eavesdropper hears the message; None if there are none.
        illumination_dbm: (T,) the power that reaches each target; None if there are none.
        decoding_order: (G,) the messages in the order of cancellation; None unless ``access`` is "noma".
        bound: No feasible design has a better ``value``; NaN where none is proven.
        trace: The value after each iteration.
        iterations: How many iterations the algorithm took.
        stop: Why it stopped, as a ``Stop``.
        fallbacks: How many failures of an inner solver it worked around.
        misplaced_mean: The mean value under the errors; ``value`` if there are none.
        misplaced_p5: The value that 5% of the draws of those errors fall short of.
        value_at_outage: What all but ``outage_limit`` of the draws reach; None without that key.
        objective: What ``value`` is: it has a ``label``, a ``unit`` and ``lower_is_better``.
    """

    positions: np.ndarray
    beamformer: np.ndarray
    rate: float
    user_rates: np.ndarray
    bound: float
    trace: np.ndarray
    iterations: int
    stop: Stop
    fallbacks: int
    misplaced_mean: float = math.nan
    misplaced_p5: float = math.nan
    value: float = math.nan
    leak_rates: np.ndarray | None = None
    decoding_order: np.ndarray | None = None
    objective: Objective = dataclasses.field(default_factory=Objective)
    illumination_dbm: np.ndarray | None = None
    shares: np.ndarray | None = None
    user_powers: np.ndarray | None = None
    variables: dict[str, np.ndarray] | None = None
    value_at_outage: float | None = None

    def __repr__(self) -> str:
        (M, N), K = self.positions.shape, len(self.user_rates)
        shown = ["infeasible" if math.isnan(self.value) else f"{self.objective.column} {number(self.value)}"]
        if abs(self.misplaced_mean - self.value) > 0:
            shown.insert(0, f"{number(self.misplaced_mean)} under errors")
        if math.isfinite(self.bound):
            shown.append(f"bound {number(self.bound)}")
        unit = f";{self.objective.in_unit}" if self.objective.unit else ""
        return f"<Solution for M={M} N={N} K={K}{unit}: {', '.join(shown)}>"


def solve(system: System, users: ArrayLike, algo: Algo = "mm", *, seed: int = 0, **options: Any) -> Solution:
    """Place the antennas and choose the beamformer for one layout of users. Nothing is stored.

    Args:
        system: The waveguides, the room and the radio constants.
        users: (K, 2) x and y of each user in metres. Its length replaces ``system.K``. Any
            ``system.eavesdroppers`` and then ``system.targets`` are its last rows. With
            ``user_height="file"`` it is (K, 3), with each height.
        algo: An algorithm's name, or your own function, as for ``simulate``.
        seed: Decides the algorithm's random start, and any random channel or errors.
        **options: As for ``simulate``; also ``position_error_mm`` and ``position_error_draws``.

    Returns:
        A ``Solution`` with the positions in metres, the beamformer in √W and the rates in bit/s/Hz.

    Example:
        >>> import pinchcast
        >>> plan = pinchcast.solve(pinchcast.System(M=1, N=4), [(4.0, 1.0), (20.0, -2.0)], algo="ao")
        >>> plan.positions.shape, plan.user_rates.shape, plan.rate <= plan.bound
        ((1, 4), (2,), True)
    """
    from pinchcast.simulation.workers import interruptibly, on_this_thread

    job = _job(system, algo, "none", users, {"realizations": 1, "seed": seed}, options)
    if job.sampling.realizations != 1:
        raise UsageError(f"users holds {job.sampling.realizations} layouts: give one, or call simulate.")
    design = functools.partial(JobScorer.of(job).design, job.algorithm, job.layouts(0, 1), audit=False)
    # Ctrl-C cannot end a kernel, but a plug-in may need the caller's own thread.
    built_in = all(plugin.origin.is_built_in for plugin in job.plugins)
    scores = interruptibly(design) if built_in else on_this_thread(design)
    names = {field.name for field in dataclasses.fields(Solution)}
    every = {key: each[0] if each.ndim > 1 else each.item() for key, each in present(scores).items()}
    first = {key: each for key, each in nested(every).items() if key in names}
    first["stop"] = Stop(first["stop"])
    return Solution(**first, objective=job.goal)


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
    """Run a Monte Carlo simulation in memory. It gives the command line's numbers, and stores nothing.

    Args:
        system: The waveguides, the room and the radio constants.
        algo: "mm", "ao", "anneal", "pso", "candidate", "exhaustive", "fixed" or "mm_unscaled"; or your own
            function from a ``Problem`` to a ``Design``.
        baseline: "all" for the paper's arrays, "none", "conventional", "analog", "massive", "hybrid",
            "distributed", "uniform", "tdma" or "zf"; your own function; or a list of baselines.
        realizations: R, the number of random layouts of users.
        seed: Decides the layouts, the random starts, the channel and the errors.
        users: (R, K, 2) x and y in metres. They replace the random layouts, and set K and R. Any
            ``system.eavesdroppers`` and then ``system.targets`` are the last rows of each layout. With
            ``user_height="file"`` it is (R, K, 3), with each height.
        position_error_mm: The standard deviation of each antenna's error along its waveguide, in mm.
        position_error_draws: How many draws of the antennas' and users' errors score each design.
        n_jobs: The number of workers; -1 uses all cores. The results do not depend on it.
        **options: The algorithm's options, such as ``max_iterations=20`` for "ao" or ``effort=0.1`` for
            "anneal", and the keywords below. If your function has an argument of the same name, it gets it.

    Keyword Args:
        channel: "los" (default), "blockage", "obstacles" or "rician"; or your own function of ``Links``.
        channel_options: A dict with the channel's options, such as ``{"k_db": 5}`` for "rician".
        objective: "min_rate" (default), "sum_rate", "power" or "secrecy"; or a function of ``Outcome``.
        objective_options: A dict with the objective's options, such as ``{"rate": 6}`` for "power".
        access: "sdma", "noma", "rsma" or "oma"; or a function of ``Reception``. By default, the system's.
        access_options: A dict with that function's options.
        groups: (K,) or (R, K) the multicast group of each of the given ``users``, numbered from 0.
        user_error_mm: The standard deviation of each user's error in x and in y, in mm.
        channel_error: ε, the fraction of each link's power that is estimation error.
        robust: True designs for the best mean value under the errors.
        outage_limit: Designs for the value that all but this share of the draws reach, and not for the mean.
        retune: True chooses the beamformer again on each true channel.
        csi: "perfect" (default); "los" to design for line of sight; or "statistical" to design for the
            channel model without its draw. The design is scored on the true channel.
        origin: "feed" (default), or "centre" if the given users' x runs from -Dx/2 to Dx/2.

    Returns:
        ``Results``, whose arrays have one row for each layout: ``rate`` (R,) in bit/s/Hz, ``positions``
        (R, M, N) in metres, ``baselines[name].rate`` (R,), and more.

    Raises:
        UsageError: A value is not valid, or the algorithm cannot solve this system.

    Example:
        >>> import pinchcast
        >>> system = pinchcast.System(M=1, N=4, K=2)
        >>> results = pinchcast.simulate(system, algo="ao", baseline="conventional", realizations=3)
        >>> results.positions.shape, results.baselines["conventional"].rate.shape
        ((3, 1, 4), (3,))
    """
    from pinchcast.simulation.montecarlo import computed

    sampling = {
        "realizations": realizations,
        "seed": seed,
        "position_error_mm": position_error_mm,
        "position_error_draws": position_error_draws,
    }
    job = _job(system, algo, baseline, users, sampling, options)
    if realizations not in (Sampling.realizations, count := job.sampling.realizations):
        log.warning("realizations=%s has no effect: all %d layouts in users are run.", realizations, count)
    with computed(job, Execution(n_jobs)) as monte_carlo:
        return join(list(monte_carlo.batches()))


def _job(
    system: System,
    algo: Algo,
    baseline: Choice | Sequence[Choice],
    users: ArrayLike | None,
    sampling: dict[str, Any],
    options: dict[str, Any],
) -> Job:
    if not isinstance(system, System):
        raise UsageError(
            f"system is a {type(system).__name__}: give a pinchcast.System, such as System(M=2, N=6)."
        )
    own = inspect.signature(algo).parameters if callable(algo) else ()  # its option wins over a key
    general = [key for key in (*declared(Sampling), *_PLUGIN_KEYS, "groups") if key not in own]
    taken = {key: options.pop(key) for key in general if key in options}
    channel = plugins.from_python("channel", taken.pop("channel", "los"), taken.pop("channel_options", {}))
    goal, goal_options = taken.pop("objective", "min_rate"), taken.pop("objective_options", {})
    objective = plugins.from_python("objective", goal, goal_options)
    access, system = _access(system, taken.pop("access", system.access), taken.pop("access_options", {}))
    groups, given = taken.pop("groups", None), None
    if users is not None:
        try:
            rows = np.shape(users)[-2]
        except (IndexError, ValueError):
            raise UsageError(
                "users must have the shape (K, 2) or (R, K, 2): rows of x and y in metres."
            ) from None
        sizes: dict[str, Any] = {"K": users_among(rows, vars(system), "users")}
        if groups is not None and system.G == 1:
            sizes["G"] = len(np.unique(groups))
        system = dataclasses.replace(system, **sizes)
        layouts = given_layouts(system, users, groups=groups)
        z = layouts.points[..., 2] if system.user_height == "file" else None
        given = UsersFile(layouts.points[..., :2], None, layouts.groups, z=z)
        taken["realizations"] = len(layouts)
    elif groups is not None:
        raise UsageError("groups belong to given users: pass users too, or set G in the System.")
    algorithm = plugins.from_python("algo", algo, options)
    job = Job(
        system=system,
        algorithm=algorithm,
        channel=channel,
        objective=objective,
        access=access,
        baselines=choose(baseline, system, algorithm),
        sampling=Sampling(**sampling | taken),
        users=given,
    )
    capacity.affordable_workers(job, 1, _COPIES_OF_THE_RESULTS * capacity.stored_bytes(job))
    for note in unused_keys(job.config(), identity.decisive(job), origins={}):
        log.warning("%s", note)
    if given is not None:
        warn_if_outside(system, job.given_users(), "users")
    return job


def _access(system: System, chosen: Any, options: dict[str, Any]) -> tuple[plugins.Plugin | None, System]:
    """The plug-in, if an access scheme is the user's own, and the system with that scheme."""
    system = dataclasses.replace(system, access=chosen)
    if isinstance(system.access, AccessRule):
        if isinstance(loaded := getattr(system.access.rates, "__self__", None), plugins.Plugin):
            return loaded, system  # this is the system of a job, as a plug-in is given it
        return plugins.from_python("access", system.access.rates, options), system
    if options:
        raise UsageError(f"access={chosen} has no options: drop access_options.")
    return None, system
