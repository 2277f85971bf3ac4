"""Runs the checks at drawn settings, and reports what is violated."""

import dataclasses
import logging
import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.drawn.checks import CHECKS, Check
from benchmarks.drawn.settings import ALGORITHMS, BASELINES, LAYOUTS, Setting, draw
from benchmarks.timing import report

CONFIRMING_LAYOUTS = 12  # a mean that falls short on the few layouts is judged on this many


@dataclass(frozen=True)
class Verdict:
    """One comparison of a check, or the exception that ended the check. An exception has no margin."""

    check: str
    setting: Setting
    holds: bool
    text: str
    margin: float | None = None

    def __str__(self) -> str:
        return f"{self.check}, {self.setting.scheme}: {self.text}\n  {self.setting}"


def judge(check: Check, setting: Setting) -> list[Verdict]:
    """A check's verdicts on the setting's scheme. They rest on more layouts if a mean fell short at first."""
    try:
        comparisons = list(check(setting))
        doubtful = any(not each.holds and not each.every_layout for each in comparisons)
        if doubtful and setting.realizations < CONFIRMING_LAYOUTS:
            setting = dataclasses.replace(setting, realizations=CONFIRMING_LAYOUTS)
            comparisons = list(check(setting))
    except Exception as error:
        return [Verdict(check.__name__, setting, False, f"{type(error).__name__}: {error}")]
    return [Verdict(check.__name__, setting, each.holds, str(each), each.margin) for each in comparisons]


def cases(check: Check, setting: Setting, baselines: int = len(BASELINES)) -> list[Setting]:
    """The setting for each scheme that the check is for, among the algorithms and some drawn baselines."""
    schemes = [*ALGORITHMS, *setting.rng().permutation(setting.baselines)[:baselines]]
    return [setting.of(scheme) for scheme in CHECKS[check] if scheme in schemes]


def examine(setting: Setting, baselines: int, only: str = "") -> list[Verdict]:
    """The verdicts at one setting, from one core, of the checks whose names match the pattern ``only``."""
    logging.getLogger("pinchcast").setLevel(logging.ERROR)  # many draws have G > M, which gets a warning
    with threadpool_limits(1):
        checks = [check for check in CHECKS if re.search(only, check.__name__)]
        judged = [judge(check, case) for check in checks for case in cases(check, setting, baselines)]
    return [verdict for verdicts in judged for verdict in verdicts]


def drawn(
    settings: int = 16,
    first: int = 0,
    effort: float = 1.0,
    most_antennas: int = 48,
    layouts: int = LAYOUTS,
    baselines: int = len(BASELINES),
    jobs: int = 1,
    only: str = "",
) -> None:
    """What must hold for every scheme, at drawn settings. A margin is a lead in bit/s/Hz."""
    chosen = [draw(seed, effort, most_antennas, layouts) for seed in range(first, first + settings)]
    examined = Parallel(jobs, return_as="generator")(
        delayed(examine)(each, baselines, only) for each in chosen
    )
    made = defaultdict(list)
    for verdicts in tqdm(examined, total=settings, unit=" settings", leave=False):
        for verdict in verdicts:
            made[verdict.check].append(verdict)
            if not verdict.holds:
                tqdm.write(f"VIOLATED {verdict}")
    for name in (check.__name__ for check in CHECKS if made[check.__name__]):
        violators = [verdict.setting.scheme for verdict in made[name] if not verdict.holds]
        note = f"of {len(made[name])}"
        if margins := [verdict.margin for verdict in made[name] if verdict.margin is not None]:
            note += f"; mean margin {np.mean(margins):+.3f}, worst {min(margins):+.3f}"
        note += f"; by {', '.join(sorted(set(violators)))}" * bool(violators)
        report(f"{name}, violations", len(violators), "", high=0, note=note)
