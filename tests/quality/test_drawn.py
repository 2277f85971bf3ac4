"""What every scheme must keep, at a few small drawn settings. ``python -m benchmarks drawn`` tries more."""

import shlex

import numpy as np
import pytest

from benchmarks.drawn import known
from benchmarks.drawn.checks import CHECKS, Comparison
from benchmarks.drawn.runner import cases, judge
from benchmarks.drawn.settings import draw, run
from pinchcast import System
from tests.helpers import exported

DRAWN = [draw(seed, effort=0.1, most_antennas=6, layouts=2) for seed in range(60)]
# The uplinks come last, because a small one is searched from many random starts.
SMALL = sorted((each for each in DRAWN if each["K"] <= 4), key=lambda each: each["link"] == "uplink")


@pytest.mark.slow
@pytest.mark.parametrize("check", CHECKS)
def test_the_check_holds_at_the_first_small_setting_that_it_applies_to(check, fewer_restarts):
    judged = ([each for case in cases(check, setting, 2) for each in judge(check, case)] for setting in SMALL)
    made = next(filter(None, judged), [])
    assert made, "the check applies to none of the settings"
    assert [str(verdict) for verdict in made if not verdict.holds] == []


@pytest.mark.parametrize(
    ("ours", "rivals", "holds"),
    [(9.96, 10, True), (9.94, 10, False), (0.099, 0.1, True), (0.097, 0.1, False)],
)
def test_only_a_small_shortfall_is_forgiven_at_high_and_low_rates(ours, rivals, holds):
    assert Comparison("a rival", np.full(2, ours), np.full(2, rivals)).holds == holds


def test_a_lead_on_one_layout_does_not_make_up_for_another_if_every_layout_counts():
    ours, rivals = np.array([9.0, 12.0]), np.full(2, 10.0)
    assert Comparison("a rival", ours, rivals).holds
    assert not Comparison("a rival", ours, rivals, every_layout=True).holds


def test_an_exception_is_a_violation():
    def failing(setting):
        raise FloatingPointError("no rate")

    (verdict,) = judge(failing, SMALL[0])
    assert (verdict.holds, verdict.text) == (False, "FloatingPointError: no rate")


def test_each_waveguide_takes_the_nearest_group_that_is_left():
    users = np.array([[[1, -2], [2, 0], [3, 1], [4, 2.4]]])
    nearest = known.nearest_groups(System(M=2, K=4, G=3), users)
    assert nearest[0, :, 0].tolist() == [1, 3, 4, 3]


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["anneal", "tdma"])
def test_a_settings_command_line_gives_the_same_rates(cli, scheme):
    setting = SMALL[0].of(scheme)
    cli(*shlex.split(str(setting))[2:], "n_jobs=1", "export=out.json")
    rates = [row.get("baselines", {}).get(scheme, row)["rate"] for row in exported("out.json")]
    assert rates == pytest.approx(run(setting).rate)
