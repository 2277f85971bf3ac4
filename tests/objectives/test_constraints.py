"""Targets, margins, and floors or rates that differ by group."""

import json

import numpy as np
import pytest

import pinchcast
from benchmarks.drawn import known
from benchmarks.oracles import relaxation
from examples import efficiency
from pinchcast import Constrained, Design, PinchcastError, System, UsageError
from tests.helpers import exported, paper_case

PLACES = np.array([(4, 1), (9, -2), (20, 0), (26, 2)], float)
FIXED = {"algo": "fixed", "positions": [[4, 9], [9, 20], [4, 20]]}
THREE = System(M=3, N=2, K=3, G=3, Pt_dbm=10)
TINY = ("M=2", "N=2", "L=40", "algo=ao", "algo.max_iterations=2", "baseline=conventional", "n_jobs=1")


def stay(problem):
    return Design(problem.start_positions, problem.start_beamformer)


@pytest.mark.slow
@pytest.mark.parametrize(("G", "level"), [(1, -72), (1, -68), (3, -68)])
def test_an_arrays_beamformer_with_a_target_meets_the_relaxation(G, level):
    system = System(M=3, N=8, K=3, G=G, targets=1, illumination_dbm=level)
    channel, groups = known.array_channel(system, "distributed", PLACES), np.arange(3) % G
    found = {
        objective: pinchcast.simulate(system, stay, users=PLACES, baseline="distributed", objective=objective)
        for objective in ("min_rate", "power")
    }
    fair, frugal = (each.baselines["distributed"] for each in found.values())
    target = channel[-1:] / 10 ** ((level + 90) / 20)
    for rate, power in ((fair.value[0], 1e-3), (4, 10 ** (frugal.value[0] / 10 - 3))):
        least = relaxation.least_power(channel[:-1], groups, np.full(G, rate), target, guess=power)
        assert power == pytest.approx(least, rel=3e-3)
    for scores in (fair, frugal):
        received = (np.abs(channel[-1] @ scores.beamformer[0]) ** 2).sum()
        assert scores.illumination_dbm[0, 0] == pytest.approx(10 * np.log10(received) - 90)
        assert scores.illumination_dbm[0, 0] >= level


@pytest.mark.slow
def test_sensing_against_rate_comes_near_the_published_bound():
    system, options, rows = paper_case("sensing_against_rate")
    for row in rows:
        plan = pinchcast.solve(system, row["users"], **options, effort=0.3)
        assert row["rate"] - 0.03 <= plan.value <= row["rate"] + 1e-4
        assert plan.illumination_dbm[0] >= system.illumination_dbm


def test_a_target_that_cannot_be_lit_makes_the_layout_infeasible():
    plan = pinchcast.solve(System(M=3, N=2, targets=1, illumination_dbm=-20), PLACES, **FIXED)
    assert np.isnan(plan.value)
    assert "infeasible" in repr(plan)


def test_targets_without_a_constraint_change_no_design_and_are_seen_by_plug_ins():
    system, seen = System(M=2, N=2, K=2, L=50, eavesdroppers=1, targets=2), []
    options = {
        "realizations": 2,
        "baseline": "conventional",
        "objective": "secrecy",
        "channel": "obstacles",
        "n_jobs": 1,
    }
    lit, plain = (
        pinchcast.simulate(each, "ao", **options)
        for each in (system, System(M=2, N=2, K=2, L=50, eavesdroppers=1))
    )
    assert np.array_equal(lit.value, plain.value)
    assert lit.illumination_dbm.shape == lit.baselines["conventional"].illumination_dbm.shape == (2, 2)
    assert not np.isin(lit.targets, [*lit.users.ravel(), *lit.eavesdroppers.ravel()]).any()
    pinchcast.simulate(
        system, lambda problem: seen.append(problem.targets) or stay(problem), realizations=1, baseline="none"
    )
    assert np.array_equal(seen[0], lit.targets[0])


def test_an_objective_may_read_the_illumination():
    def harvested(outcome):
        return Constrained(outcome.illumination[..., 0], outcome.rates - 1)

    plan = pinchcast.solve(System(M=3, N=2, targets=1), PLACES, objective=harvested, **FIXED)
    assert plan.value == pytest.approx(10 ** (plan.illumination_dbm[0] / 10 - 3))
    assert 1 <= plan.rate < 1.01


@pytest.mark.parametrize(("value_unit", "margin_unit"), [(1, 1), (1e-9, 1e7), (1e8, 1e-8)])
@pytest.mark.slow
def test_margins_in_any_unit_are_followed_to_their_edge(value_unit, margin_unit):
    floors = [1.0, 0.0, 5.0]

    def restated(outcome):
        return Constrained(value_unit * outcome.rates[..., 1], margin_unit * (outcome.rates - floors))

    plan = pinchcast.solve(THREE, PLACES[:3], objective=restated, **FIXED)
    options = {"weights": [0, 1, 0], "floor": floors}
    built_in = pinchcast.solve(THREE, PLACES[:3], objective="sum_rate", objective_options=options, **FIXED)
    assert plan.value == value_unit * plan.user_rates[1]
    assert (plan.user_rates >= floors).all()
    for found in (plan, built_in):
        assert found.user_rates[[0, 2]] == pytest.approx([1, 5], abs=0.003)
    assert plan.user_rates[1] == pytest.approx(built_in.value, abs=0.01)


def test_the_example_keeps_its_floors_at_a_cost():
    free, bound = (
        pinchcast.solve(
            THREE, PLACES[:3], objective=efficiency.value, objective_options={"floors": floor}, **FIXED
        )
        for floor in (0.0, 5.8)
    )
    assert free.rate < 5.8 <= bound.rate
    assert bound.value < free.value


@pytest.mark.parametrize("access", ["sdma", "noma"])
def test_each_group_gets_its_own_rate_at_the_least_power(access):
    rates = [1.0, 3.0, 0.5]
    options = {"objective": "power", "objective_options": {"rate": rates}, "access": access, "n_jobs": 1}
    found = pinchcast.simulate(
        THREE, users=PLACES[:3], baseline={"tdma": {"effort": 0.01}}, **options, **FIXED
    )
    assert found.user_rates[0] == pytest.approx(rates, abs=0.002)
    assert (found.user_rates[0] >= np.array(rates) - 1e-9).all()
    assert found.baselines["tdma"].rate[0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("margins", "message"),
    [
        (lambda outcome: outcome.power, "one more axis"),
        (lambda outcome: outcome.rates * np.nan, "NaN among its margins"),
        (lambda outcome: "wide", "for its margins, returned str"),
        (lambda outcome: outcome.rates - outcome.rates.mean(), "not repeatable"),
    ],
)
def test_wrong_margins_are_named(margins, message):
    with pytest.raises(PinchcastError, match=message):
        pinchcast.solve(
            THREE, PLACES[:3], objective=lambda each: Constrained(each.power, margins(each)), **FIXED
        )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("illumination_dbm=-60", "targets=0"),
        ("targets=1 illumination_dbm=-60", "algo=mm cannot design for illumination_dbm=-60"),
        ("targets=1 link=uplink algo=ao", "link=downlink"),
        ("targets=1 bandwidth_mhz=20", "bandwidth_mhz=0"),
        ("targets=1 baseline=tdma", "cannot illuminate targets"),
        ("G=2 algo=ao objective=sum_rate objective.floor=[1,2,3]", "objective.floor lists 3 values"),
        ("G=2 algo=ao objective=power objective.rate=[1]", "objective.rate lists 1 values"),
    ],
)
def test_bad_input_is_refused_with_its_name(cli, keys, message):
    assert message in cli(*keys.split(), code=2).err


def test_a_layout_needs_a_user_besides_its_targets():
    with pytest.raises(UsageError, match="targets=4 are the last rows"):
        pinchcast.solve(System(targets=4), PLACES, "ao")


@pytest.mark.slow
def test_targets_are_planned_exported_and_read_back(cli, store, here):
    rows = "".join(f"{x},{y},{noise}\n" for (x, y), noise in zip(PLACES, (-90, -88, -91, -70), strict=True))
    (here / "room.csv").write_text(f"x,y,noise_dbm\n{rows}")
    job = (*TINY, "illumination_dbm=-80", "position_error_mm=1", "target_rate=1")
    text = cli(*job, "users=room.csv", "targets=1", "eavesdroppers=1", "export=first.json").out
    assert "illumination (dBm)" in text
    (row,) = exported("first.json")
    assert (row["targets"], row["eavesdroppers"], len(row["users"])) == ([[26, 2]], [[20, 0]], 2)
    assert row["illumination_dbm"][0] >= -80
    assert 0 < row["misplaced_feasible_share"] < 1
    assert "identical" in cli("reproduce", "first.json").out
    for ending in ("json", "csv", "mat"):
        cli(*job, "users=first.json", f"export=again.{ending}")
        cli(*job, f"users=again.{ending}", "export=last.json")
        assert (
            json.loads((here / "last.json").read_text())["hash"]
            == json.loads((here / "first.json").read_text())["hash"]
        )
