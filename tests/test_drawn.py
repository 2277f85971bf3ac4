"""What must hold on average, at a few small drawn settings. ``python -m benchmarks drawn`` tries more."""

import shlex

import numpy as np
import pytest

from benchmarks.drawn import CHECKS, Comparison, draw, judge, run
from tests.helpers import exported

SMALL = [draw(seed, effort=0.1, most_antennas=6) for seed in range(8)]


@pytest.mark.slow
@pytest.mark.parametrize("check", CHECKS)
def test_the_check_holds_at_small_settings(check):
    judged = [judge(check, setting) for setting in SMALL]
    made = [(setting, each) for setting, comparisons in judged for each in comparisons]
    assert made, "the check applies to none of the settings"
    assert [f"{each}: {setting}" for setting, each in made if not each.holds] == []


@pytest.mark.parametrize(
    ("ours", "rivals", "holds"),
    [(9.96, 10, True), (9.94, 10, False), (0.099, 0.1, True), (0.097, 0.1, False)],
)
def test_only_a_small_shortfall_is_forgiven_at_high_and_low_rates(ours, rivals, holds):
    assert Comparison("a rival", np.full(2, ours), np.full(2, rivals)).holds == holds


@pytest.mark.slow
def test_a_settings_command_line_gives_the_same_rates(cli):
    setting = SMALL[0]
    cli(*shlex.split(str(setting))[2:], "baseline=none", "n_jobs=1", "export=out.json")
    assert [row["rate"] for row in exported("out.json")] == pytest.approx(run(setting).rate)
