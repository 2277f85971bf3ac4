"""A job's parts: the algorithm and each baseline, named by what decides their numbers."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pinchcast.baselines.arrays import array_for
from pinchcast.config import identity, provenance
from pinchcast.config.job import Job
from pinchcast.model.results import ArrayScores, Scores
from pinchcast.model.users import Layouts
from pinchcast.simulation import capacity
from pinchcast.simulation.scoring import score_baseline, score_design

# What only the waveguides depend on. M and N reach a baseline through its array.
_PASS_KEYS = ("algo", "M", "N", "L", "n_eff", "loss_db_per_m", "position_error_mm", "position_error_draws")


@dataclass(frozen=True)
class Part:
    """One scheme over all of a job's layouts. Jobs whose parts have the same name can share them."""

    name: str
    size: int  # of a chunk
    kind: type
    score: Callable[[Layouts], Any]


def parts_of(job: Job) -> list[Part]:
    """The algorithm first, and then the baselines in their order."""
    config = {key: value for key, value in identity.decisive(job).items() if key != "baseline"}
    shared = {key: value for key, value in config.items() if key not in _PASS_KEYS}
    score: Callable[[Layouts], Any] = functools.partial(score_design, job.system, job.algorithm, job.sampling)
    parts = [Part(identity.digest([config, job.algorithm.code]), capacity.design_chunk(job), Scores, score)]
    for baseline in job.baselines:
        array = array_for(baseline, job.system)
        name = identity.digest([shared, vars(array), provenance.numerical_code()])
        score = functools.partial(score_baseline, job.system, array)
        parts.append(Part(name, capacity.baseline_chunk(job.system, array), ArrayScores, score))
    return parts
