"""A job's parts: the algorithm and each baseline, named by what decides their numbers."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pinchcast.config import identity
from pinchcast.config.job import Job
from pinchcast.config.plugins import Plugin
from pinchcast.model.users import Layouts
from pinchcast.simulation import capacity
from pinchcast.simulation.scoring import JobScorer
from pinchcast.solvers.plan import Search, plan_for

CHUNK_SECONDS = 0.25  # longer chunks have less overhead, and shorter ones keep all workers busy to the end
# Beyond the paper's problem, each layout needs some Python, of which only one thread can run at a time.
# Processes have no such limit, but they take a second to start, which fewer layouts do not repay.
_MOST_LAYOUTS_ON_THREADS = 500
# The keys that affect PASS but not an array of fixed antennas.
_PASS_KEYS = (
    *("M", "N", "L", "n_eff", "loss_db_per_m", "position_error_mm"),
    *("waveguides", "combining", "waveguide_y", "radiation", "radiated_share", "feed_x", "waveguide_h"),
)


@dataclass(frozen=True)
class Part:
    """One scheme over all of a job's layouts. Jobs whose parts have the same name can share layouts."""

    name: str
    method: str  # parts with the same method tend to be slower or faster than guessed by the same factor
    count: int  # the job's realizations
    guess: float  # seconds for a layout, before any is timed
    largest: int  # layouts in a chunk, as memory allows
    score: Callable[[Layouts], Any]
    threads: bool  # whether it can run on threads; otherwise it needs processes
    plugged_in: tuple[Plugin, ...]  # the user's own functions that decide its numbers

    @property
    def size(self) -> int:
        """The layouts in a chunk, going by the guess."""
        return max(1, min(self.largest, math.floor(CHUNK_SECONDS / self.guess)))


def parts_of(job: Job) -> list[Part]:
    """The algorithm first, and then the baselines in their order."""
    scorer, config = JobScorer.of(job), identity.decisive(job)
    search = plan_for(job.system, job.goal).search
    return [
        Part(
            name=_name(job, plugin, config),
            method=f"{plugin} {job.objective} {job.channel} {job.system.access} {search} {job.on_draws}",
            count=job.sampling.realizations,
            guess=capacity.guessed_seconds(job, plugin),
            largest=capacity.largest_chunk(job, plugin),
            score=functools.partial(scorer.design if plugin is job.algorithm else scorer.baseline, plugin),
            threads=_suits_threads(job, search)
            and all(each.traits.releases_gil(each.options) for each in _involved(job, plugin)),
            plugged_in=tuple(each for each in _involved(job, plugin) if not each.origin.is_built_in),
        )
        for plugin in (job.algorithm, *job.baselines)
    ]


def _suits_threads(job: Job, search: Search) -> bool:
    """Whether a job spends so little time in Python that threads are quicker than processes."""
    if search is Search.GENERAL or capacity.searches_on_draws(job):
        return False
    is_papers_problem = search is Search.ONE_STREAM and job.line_of_sight and not job.errors
    return is_papers_problem or job.sampling.realizations <= _MOST_LAYOUTS_ON_THREADS


def _involved(job: Job, scheme: Plugin) -> tuple[Plugin, ...]:
    """An algorithm or a baseline, and the plug-ins that all schemes share, such as the channel."""
    return (scheme, *(each for each in job.plugins if each.kind not in ("algo", "baseline")))


def _name(job: Job, plugin: Plugin, config: dict[str, Any]) -> str:
    """A digest of the config and code that decide this part's numbers, without the keys that do not."""
    involved, left_out, hardware = _involved(job, plugin), ["algo", "baseline", "realizations"], []
    if not any(each.traits.uses_L(each.options) for each in involved):
        left_out.append("L")
    if all(each.traits.hardware for each in involved):
        hardware = [each.traits.hardware(job.system) for each in involved if each.traits.hardware]
        left_out += _PASS_KEYS
        if not (job.errors.user or job.errors.channel or job.errors.outage_limit):
            left_out += ["position_error_draws", "robust"]
    shared = {key: value for key, value in config.items() if key not in left_out}
    return identity.digest(
        [plugin.kind, identity.described(plugin), shared, hardware, [each.code for each in involved]]
    )
