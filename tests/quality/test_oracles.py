"""The fixed arrays against independent oracles. ``python -m benchmarks oracles`` draws more problems."""

import shlex

import numpy as np
import pytest

from benchmarks.oracles import oracles
from benchmarks.oracles.case import Answer, Case
from benchmarks.oracles.kinds import KINDS
from benchmarks.oracles.runner import Verdict, draw, judge, kind_of
from pinchcast import System
from tests.helpers import exported


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(KINDS)), ids=lambda seed: kind_of(seed).__name__)
def test_an_array_matches_the_oracle(seed):
    verdict = judge(seed)
    assert not verdict.fails, str(verdict)
    assert not verdict.weak, str(verdict)


@pytest.mark.parametrize(
    ("objective", "value", "answer", "fails", "weak"),
    [
        ("min_rate", 4.96, Answer(5), False, False),
        ("min_rate", 4.94, Answer(5), True, False),
        ("min_rate", np.nan, Answer(5), True, False),
        ("min_rate", 5.06, Answer(5), False, True),
        ("min_rate", 5.06, Answer(5, bound=5), True, True),
        ("sum_rate", np.nan, Answer(-np.inf), False, True),
        ("power", 5.04, Answer(5, bound=5), False, False),
        ("power", 5.06, Answer(5), True, False),
        ("power", 4.94, Answer(5, bound=5), True, True),
        ("power", 5, Answer(np.inf), False, True),
    ],
)
def test_the_comparison_can_fail(objective, value, answer, fails, weak):
    verdict = Verdict(Case(System(), "massive", 0, np.ones(1), np.ones(1), objective), answer, value)
    assert (verdict.fails, verdict.weak) == (fails, weak)


def test_an_error_is_reported_as_a_failure(monkeypatch, capsys):
    monkeypatch.setattr(Case, "solved", lambda case: 1 / 0)
    monkeypatch.setattr("benchmarks.oracles.runner._judge_quietly", judge)  # other tests read the warnings
    oracles(problems=len(KINDS), only="^oma$")
    printed = capsys.readouterr().out
    assert "FAILED oma: ZeroDivisionError" in printed
    assert "MISSED of 1" in printed


@pytest.mark.slow
def test_the_printed_command_reproduces_the_value(cli, store, without_plots):
    case, _ = draw(0)
    cli(*shlex.split(str(case))[2:], "algo.max_iterations=1", "L=100", "export=found.json")
    (row,) = exported("found.json")
    assert row["baselines"][case.baseline]["value"] == pytest.approx(case.solved())
