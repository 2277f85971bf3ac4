"""Layouts on which a search once ended far below a design that is known, or ended the job."""

import numpy as np
import pytest
import yaml

import pinchcast
from benchmarks.oracles.runner import judge
from pinchcast import System
from pinchcast.settings import declared


def simulate(command, realizations=1):
    """The results for the keys of a command line."""
    keys, options = {}, {"realizations": realizations}
    for key, text in (setting.split("=") for setting in command.split()):
        group, _, option = key.rpartition(".")
        into = keys if key in declared(System) else options
        (into.setdefault("objective_options", {}) if group else into)[option] = yaml.safe_load(text)
    return pinchcast.simulate(System(**keys), **options)


def test_zero_forcing_fills_the_water_above_the_minimum_rates():
    found = simulate(
        "algo=ao G=4 Pt_dbm=20 objective=sum_rate objective.floor=[0,0,0,15.8] baseline=zf seed=4"
    )
    assert found.baselines["zf"].value == pytest.approx([54.46], abs=0.005)


def test_a_list_of_rates_gets_the_least_power_of_duality():
    found = simulate("algo=ao G=4 objective=power objective.rate=[1,2,3,4] baseline=conventional seed=5")
    assert found.baselines["conventional"].value == pytest.approx([37.20], abs=0.005)
    assert found.user_rates[0] == pytest.approx([1, 2, 3, 4], abs=1e-8)


def test_an_uplink_with_power_control_gets_the_best_decoding_order():
    found = simulate(
        "algo=ao link=uplink access=noma power_control=true Pt_dbm=20 baseline=conventional seed=8"
    )
    array = found.baselines["conventional"]
    assert array.value == pytest.approx([6.92], abs=0.005)
    assert array.decoding_order.tolist() == [[1, 2, 0, 3]]


def test_a_small_array_lights_two_targets_at_the_rate_of_the_relaxation():
    keys = "N=4 G=4 Dy=20 Pt_dbm=30 targets=2 illumination_dbm=-53.93"
    array = simulate(f"algo=ao {keys} baseline=conventional seed=4").baselines["conventional"]
    assert array.value[0] >= 3.6
    assert array.illumination_dbm.min() >= -53.93


def test_noma_finds_the_least_power_for_high_rates():
    command = "algo=ao M=2 N=4 K=2 G=2 access=noma objective=power baseline=uniform objective.rate="
    lower, higher = (simulate(f"{command}{rate}", realizations=4) for rate in (9, 15))
    # The power grows as the product of both users' SINRs: by 6 dB for each further bit/s/Hz.
    assert higher.value - lower.value == pytest.approx([36.1] * 4, abs=0.3)
    gap = higher.baselines["uniform"].value - lower.baselines["uniform"].value
    assert gap == pytest.approx([36.1] * 4, abs=0.4)


@pytest.mark.parametrize("rate", [9, 15])
def test_a_short_annealing_for_noma_needs_no_more_power_than_ao(rate):
    command = f"M=2 N=4 K=2 G=2 access=noma objective=power objective.rate={rate} baseline=none"
    ao, anneal = (simulate(f"{command} {algo}", 12).value for algo in ("algo=ao", "algo=anneal effort=0.05"))
    assert (anneal <= ao + 0.2).all()


@pytest.mark.slow
def test_waveguide_division_gains_from_more_power():
    command = "algo=anneal combining=division M=2 N=4 G=2 baseline=none seed=0"
    less, more = (simulate(f"{command} Pt_dbm={power}").value[0] for power in (30, 35))
    assert more >= max(less, 10.96)


@pytest.mark.slow
def test_an_uplink_with_many_more_users_than_waveguides_loses_nothing_by_more_power():
    command = "algo=anneal effort=0.2 link=uplink access=noma M=6 N=6 K=16 Dx=10 Dy=20 h=1.5 baseline=none"
    less, more = (simulate(f"{command} Pt_dbm={power}", realizations=2).value for power in (10, 30))
    assert (more >= less).all()


@pytest.mark.slow
def test_a_minimum_rate_for_one_group_alone_ends_no_job():
    keys = "M=2 N=4 G=4 Pt_dbm=20 objective=sum_rate objective.floor=[0,13.9,0,0]"
    found = simulate(f"algo=anneal effort=0.1 {keys} baseline=none", realizations=4)
    assert np.isfinite(found.value).all()
    assert not found.fallbacks.any()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [91, 265, 400, 502, 509, 722, 1698, 3321, 3460, 5740, 15970])
def test_a_problem_on_which_an_array_fell_short_matches_its_oracle(seed):
    verdict = judge(seed)
    assert not verdict.fails, str(verdict)
