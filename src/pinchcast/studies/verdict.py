"""Compares a recomputed result with its reference."""

import math
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pinchcast.config import identity
from pinchcast.config.fingerprint import provenance
from pinchcast.config.job import Job
from pinchcast.simulation.summary import Samples, Summary, estimate, spread
from pinchcast.studies.pins import Reference

Outcome = Literal["identical", "within tolerance", "different"]
# The tolerances are for rates and shares. For the value of another objective, ``_scale`` multiplies them.
ROUNDING = 1e-9  # with the same libraries and processor
# Elsewhere a last bit can send a local search to another optimum, which moves one layout's rate by about
# 0.1 and a mean by that over √realizations.
LAYOUT_SPREAD = 0.15
# Other code is judged as if there were at least this many layouts, or a few would excuse any change.
FEWEST_LAYOUTS = 100
VISIBLE = 1e-3  # the last digit of a table
_USUAL_SPREAD = 0.1  # as a share of the values' size, where too few layouts are feasible to measure it
_OF_THE_VALUE = re.compile(
    "(.*_)?(value|((gain|gap|bound|misplaced|value|value_at_outage)_(mean|median|p5|ci_low|ci_high)))"
)


@dataclass(frozen=True)
class Verdict:
    """How a recomputation compares."""

    outcome: Outcome
    tolerance: float  # in the objective's unit
    moved: dict[str, tuple[float, float]]  # metrics that are not the same: then and now
    changes: list[str]  # in the code and the environment
    recoded: bool  # whether the code is among them


def judge(reference: Reference, job: Job, summary: Summary, before: Samples | None = None) -> Verdict:
    """Identical means every design and rate to the last bit.

    On another machine or in another release only the means must agree. ``before`` holds the reference's
    numbers for each layout, which tell a shift that they share from a few searches that went another way.
    """
    here, now, count = provenance.environment(), summary.metrics(), job.sampling.realizations
    changes = [
        f"{key}: {reference.environment.get(key)} -> {here[key]}"
        for key in ("cpu", "python", *provenance.NUMERICAL_LIBRARIES)
        if reference.environment.get(key) != here[key]
    ]
    by_means = bool(changes) or not reference.code.startswith(provenance.numerical_code())
    if recoded := reference.code != job.code:
        changes.append(f"numerical code: {reference.code} -> {job.code}")
    if not reference.code:  # judged as other code on another machine
        changes = ["unknown, because the code and the libraries were not recorded"]
    scale = 1.0 if job.max_min else _scale(before or summary.samples)
    shifted = recoded and before and _shifted(before, summary.samples, scale)

    def tolerance(key: str) -> float:
        layouts = count * now["feasible_share"] if _OF_THE_VALUE.fullmatch(key) else count
        of_mean = LAYOUT_SPREAD / math.sqrt(max(layouts, FEWEST_LAYOUTS if recoded else 1))
        return _unit(key, scale) * (min(of_mean, VISIBLE if shifted else math.inf) if by_means else ROUNDING)

    pairs = {key: (value, now.get(key, math.nan)) for key, value in reference.metrics.items()}
    moved = {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}
    means = [key for key in moved if key.endswith(("_mean", "feasible_share")) and key != "iterations_mean"]
    judged = means if by_means else list(moved)
    outcome: Outcome = "within tolerance"
    if (found := identity.config_hash(job)) != (reference.packed_hash or reference.hash):
        outcome = "different"
        changes.append(f"config hash: {reference.hash} -> {found}")
    elif not all(abs(moved[key][0] - moved[key][1]) <= tolerance(key) for key in judged):
        outcome = "different"
    elif summary.digest == reference.digest and all(
        abs(a - b) <= ROUNDING * _unit(key, scale) for key, (a, b) in moved.items()
    ):
        outcome = "identical"
    return Verdict(outcome, tolerance("value"), moved, changes, recoded=recoded and bool(reference.code))


def _scale(samples: Samples) -> float:
    """What stands for 1 bit/s/Hz in the objective's unit: the spread of its values over the layouts."""
    every = np.concatenate([values for key, values in samples.items() if key.endswith("value")])
    return spread(samples["value"]) or _USUAL_SPREAD * float(np.nanmax(np.abs(every), initial=0)) or 1.0


def _unit(key: str, scale: float) -> float:
    """The factor on the tolerance of a metric or a column."""
    return scale if _OF_THE_VALUE.fullmatch(key) else 1.0


def _shifted(before: Samples, now: Samples, scale: float) -> bool:
    """Whether a mean rate or value has changed visibly, and by far more than its sampling error."""
    paired = [key for key in before if key in now and len(now[key]) == len(before[key])]
    keys = [key for key in paired if key.endswith(("rate", "value"))]
    changes = (np.ma.masked_invalid(now[key] - before[key]).compressed() / _unit(key, scale) for key in keys)
    shifts = (estimate(change) for change in changes if len(change))
    return any(abs(shift.mean) > VISIBLE and not abs(shift.mean) <= 2 * shift.half for shift in shifts)
