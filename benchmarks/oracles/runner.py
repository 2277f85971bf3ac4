"""Compares pinchcast with the oracles on drawn problems, and reports where it falls short."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.drawn.checks import HIGHEST_SNR_DB
from benchmarks.oracles.case import Answer, Case, dbm
from benchmarks.oracles.draws import Draws
from benchmarks.oracles.kinds import KINDS
from benchmarks.timing import report

TOLERANCE = 0.05  # bit/s/Hz, or dB for a power


@dataclass(frozen=True)
class Verdict:
    """pinchcast's value beside the oracle's answer. The value is NaN without a design, or after an error."""

    case: Case
    answer: Answer
    value: float
    error: str = ""

    @property
    def shortfall(self) -> float:
        """How much worse pinchcast is: ∞ if only the oracle has a design, and −∞ if the oracle has none."""
        if not np.isfinite(self.answer.value):
            return -np.inf
        return self._behind(self.answer.value) if np.isfinite(self.value) else np.inf

    @property
    def fails(self) -> bool:
        """Whether pinchcast falls short, claims more than is possible, or raises an error."""
        return bool(self.error) or self.shortfall > TOLERANCE or self._behind(self.answer.bound) < -TOLERANCE

    @property
    def weak(self) -> bool:
        """Whether the oracle has no design or is clearly beaten, so that the comparison says little."""
        return self.shortfall < -TOLERANCE

    def _behind(self, other: float) -> float:
        return self.value - other if self.case.objective == "power" else other - self.value

    def __str__(self) -> str:
        values = f"pinchcast {self.value:.3f}, oracle {self.answer.value:.3f}, bound {self.answer.bound:.3f}"
        return f"{self.error or f'short by {self.shortfall:.3f}'} ({values})\n  {self.case}"


def kind_of(seed: int) -> Callable[[Draws], Case]:
    """The kinds take turns."""
    return list(KINDS)[seed % len(KINDS)]


def draw(seed: int) -> tuple[Case, Answer]:
    """The seed's problem and its oracle's answer. One that needs more power than is sought is drawn again."""
    kind = kind_of(seed)
    draws = Draws(seed, KINDS[kind])
    while True:
        case = kind(draws)
        answer = draws.oracle(case)
        if case.objective != "power" or not dbm(case.power_at(HIGHEST_SNR_DB)) < answer.value < np.inf:
            return case, answer


def judge(seed: int) -> Verdict:
    """The verdict on the seed's problem, from one core."""
    with threadpool_limits(1):
        case, answer = draw(seed)
        try:
            return Verdict(case, answer, case.solved())
        except Exception as error:
            return Verdict(case, answer, np.nan, f"{type(error).__name__}: {error}")


def _judge_quietly(seed: int) -> Verdict:
    logging.getLogger("pinchcast").setLevel(logging.ERROR)  # many draws have G > M, which gets a warning
    return judge(seed)


def oracles(problems: int = 300, first: int = 0, jobs: int = 1, only: str = "") -> None:
    """The fixed arrays against independent oracles. A shortfall is in bit/s/Hz, or in dB for a power."""
    seeds = [seed for seed in range(first, first + problems) if re.search(only, kind_of(seed).__name__)]
    judged = Parallel(jobs, return_as="generator")(delayed(_judge_quietly)(seed) for seed in seeds)
    made = defaultdict(list)
    for seed, verdict in zip(seeds, tqdm(judged, total=len(seeds), leave=False, disable=None), strict=True):
        name = kind_of(seed).__name__
        made[name].append(verdict)
        if verdict.fails or verdict.weak:
            tqdm.write(f"{'FAILED' if verdict.fails else 'WEAK ORACLE'} {name}: {verdict}")
    for name, verdicts in made.items():
        worst, weak = max(each.shortfall for each in verdicts), sum(each.weak for each in verdicts)
        note = f"of {len(verdicts)}; worst shortfall {worst:+.3f}; weak oracles {weak}"
        report(f"{name}, failures", sum(each.fails for each in verdicts), "", high=0, note=note)
