"""Compares a recomputed result with its reference."""

import math
from dataclasses import dataclass
from typing import Literal

from pinchcast.config import identity, provenance
from pinchcast.config.job import Job
from pinchcast.simulation.summary import Summary
from pinchcast.studies.pins import Reference

ROUNDING = 1e-9  # bit/s/Hz, with the same libraries and processor
# Elsewhere a last bit can send a local search to another optimum, which moves one layout's rate by about
# 0.1 and a mean by that over √realizations.
LAYOUT_SPREAD = 0.15


@dataclass(frozen=True)
class Verdict:
    """How a recomputation compares."""

    outcome: Literal["identical", "within tolerance", "different"]
    tolerance: float
    moved: dict[str, tuple[float, float]]  # metrics that are not the same: then and now
    changes: list[str]  # in the code and the environment


def judge(reference: Reference, job: Job, summary: Summary) -> Verdict:
    """Identical means every design and rate to the last bit. Elsewhere only the means must agree."""
    here, now = provenance.environment(), summary.metrics()
    changes = [
        f"{key}: {reference.environment.get(key)} -> {here[key]}"
        for key in ("cpu", "python", *provenance.NUMERICAL_LIBRARIES)
        if reference.environment.get(key) != here[key]
    ]
    elsewhere = bool(changes)
    tolerance = LAYOUT_SPREAD / math.sqrt(job.sampling.realizations) if elsewhere else ROUNDING
    if reference.code != job.algorithm.code:
        changes.append(f"numerical code: {reference.code} -> {job.algorithm.code}")
    pairs = {key: (value, now.get(key, math.nan)) for key, value in reference.metrics.items()}
    moved = {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}
    judged = [key for key in moved if not elsewhere or (key.endswith("_mean") and key != "iterations_mean")]
    if (found := identity.config_hash(job)) != reference.hash:
        return Verdict("different", tolerance, moved, [*changes, f"config hash: {reference.hash} -> {found}"])
    if not all(abs(moved[key][0] - moved[key][1]) <= tolerance for key in judged):
        return Verdict("different", tolerance, moved, changes)
    same = summary.digest == reference.digest and all(abs(a - b) <= ROUNDING for a, b in moved.values())
    return Verdict("identical" if same else "within tolerance", tolerance, moved, changes)
