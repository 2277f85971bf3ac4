"""Outage, tolerances, hints and printed numbers follow the objective."""

import dataclasses
import pickle
import re
import sys
import types

import numpy as np
import pytest

import pinchcast
from pinchcast import System
from pinchcast.config import identity, schema
from pinchcast.config.fingerprint import provenance
from pinchcast.simulation import evidence
from pinchcast.simulation.summary import summarise
from pinchcast.studies.pins import Reference
from pinchcast.studies.verdict import judge

SMALL = {"algo": "ao", "M": 2, "N": 2, "K": 2, "L": 100, "baseline": "conventional", "realizations": 8}
SECRET = SMALL | {"objective": "secrecy", "eavesdroppers": 1, "M": 1, "N": 1, "K": 1, "realizations": 25}
COST = """import pinchcast

@pinchcast.with_traits(label="Cost", unit="J", lower_is_better=True)
def value(outcome, size=1.0):
    return size / (1 + outcome.rates.min(axis=-1))
"""


def typed(config):
    return [f"{key}={value}" for key, value in config.items()]


def job_of(**config):
    return schema.build({"algo": "ao", **config}).job


def pass_row(text):
    return next(line for line in text.splitlines() if line.startswith("PASS "))


@pytest.mark.parametrize("error", [0, 1])
@pytest.mark.slow
def test_rounding_is_no_outage(cli, store, error):
    config = SMALL | {"G": 2, "objective": "power", "objective.rate": 0.3, "user_error_mm": error}
    words = typed(config | {"position_error_draws": 3})
    assert " 0 [0, " in pass_row(cli(*words, "target_rate=0.3").out)
    assert " 1 [0." in pass_row(cli(*words, "target_rate=9").out)


@pytest.mark.parametrize("target", [0, 0.5])
@pytest.mark.slow
def test_the_secrecy_outage_counts_secrecy_rates(cli, store, target):
    values = pinchcast.simulate(
        System(M=1, N=1, K=1, L=100, eavesdroppers=1),
        "ao",
        baseline="none",
        objective="secrecy",
        realizations=25,
    ).value
    share = np.mean((values < target) | (values == 0))
    text = cli(*typed(SECRET), f"target_rate={target}").out
    assert share > 0
    assert f" {share:.3g} [" in pass_row(text)
    assert "secrecy outage: the share of layouts whose secrecy rate" in text
    text = cli(*typed(SECRET), f"target_rate={target}", "user_error_mm=0.001", "position_error_draws=2").out
    assert f" {share:.3g} [" in pass_row(text)


@pytest.mark.slow
def test_an_infeasible_layout_is_an_outage(cli, store):
    text = cli(*typed(SMALL), "G=2", "objective=sum_rate", "objective.floor=40", "target_rate=0").out
    assert " 1 [0." in pass_row(text)
    assert "An infeasible layout counts as an outage." in text


@pytest.mark.parametrize("size", [1e-6, 1, 1e6])
@pytest.mark.slow
def test_the_tolerance_of_reproduce_follows_the_unit(here, size):
    (here / "cost.py").write_text(COST)
    objective = {"name": "cost", "_target_": "cost.value", "size": size}
    job = schema.build(SMALL | {"objective": objective}, folders=(str(here),)).job
    own = {"objective": sys.modules["cost"].value, "objective_options": {"size": size}}
    results = pinchcast.simulate(job.system, "ao", baseline="none", **own, realizations=8, n_jobs=1)
    summary, elsewhere = summarise([results]), provenance.environment() | {"cpu": "another"}
    for shift, outcome in ((0.01, "within tolerance"), (0.5, "different")):
        metrics = summary.metrics()
        metrics["value_mean"] += shift * results.value.std()
        then = Reference(identity.config_hash(job), "", {}, metrics, "", job.code, elsewhere)
        assert judge(then, job, summary).outcome == outcome
    shown = re.search(r"value ([^,>]+)", repr(results))[1]
    assert float(shown) == pytest.approx(results.value.mean(), rel=0.01)


def test_an_offset_hides_no_change_before_reuse():
    saved = types.SimpleNamespace(value=1e6 + np.arange(3.0))
    for shift, changed in ((1e-8, None), (0.1, "value")):
        assert (
            evidence.changed_column(types.SimpleNamespace(value=saved.value[:1] + shift), saved, 0) == changed
        )


def test_a_crowded_grid_gets_a_warning(caplog):
    job_of(M=1, K=1, N=32)
    job_of(N=12)
    job_of(M=1, K=1, N=512, L=10**5)
    job_of(M=1, K=1, N=512, algo={"_target_": "pinchcast.solvers.anneal.solve", "continuous": True})
    assert "grid" not in caplog.text
    job_of(M=1, K=1, N=128)
    assert "L=1000" in caplog.text
    assert "algo.continuous=true" in caplog.text


@pytest.mark.parametrize(
    ("config", "said", "unsaid"),
    [
        ({"K": 6, "G": 6}, "M=6", "lowers"),
        ({"K": 6, "G": 6, "objective": "sum_rate"}, "M=6", "access=noma"),
        ({"K": 6, "link": "uplink"}, "access=noma", "groups"),
        ({"objective": "sum_rate"}, "G=4", "waveguides"),
        ({"access": "noma"}, "no effect", "waveguides"),
    ],
)
def test_hints_fit_the_problem(caplog, config, said, unsaid):
    job_of(**config)
    assert said in caplog.text
    assert unsaid not in caplog.text


def test_a_usual_sum_rate_gets_no_hint(caplog):
    job_of(objective="sum_rate", G=4)
    job_of(objective="sum_rate", link="uplink")
    job_of(objective="sum_rate", K=1)
    assert not caplog.text


@pytest.mark.parametrize("objective", ["min_rate", "sum_rate"])
def test_each_slot_of_tdma_sends_at_the_full_power(objective):
    system = System(M=2, N=2, K=2, G=2, L=100)
    found = pinchcast.simulate(system, "ao", baseline="tdma", objective=objective, realizations=1)
    assert np.allclose((abs(found.baselines["tdma"].beamformer) ** 2).sum(axis=1), system.power)


def test_an_uplink_has_a_message_for_each_user():
    system = pickle.loads(pickle.dumps(System(K=3, link="uplink")))
    assert system == System(K=3, G=3, link="uplink")
    assert [dataclasses.replace(system, K=K).G for K in (1, 2, 6)] == [1, 2, 6]
    assert dataclasses.replace(system, link="downlink") == System(K=3)
    assert dataclasses.replace(system, link="downlink", G=3).G == 3
    assert type(job_of(link="uplink").config()["G"]) is int
    with pytest.raises(pinchcast.UsageError, match="drop G=2"):
        dataclasses.replace(system, G=2)


@pytest.mark.parametrize("K", [2, 4])
def test_a_problem_made_by_hand_has_the_uplinks_rate(K):
    system, users, x = System(M=1, N=2, K=K, link="uplink"), np.array([(4.0, 1), (20, -2)]), [[4.0, 20.0]]
    problem = pinchcast.Problem(system, users, np.full(2, 1e-12), np.array(x), np.ones(1), None)
    assert problem.rate(x) == pytest.approx(pinchcast.solve(system, users, "fixed", positions=x).rate)
    assert problem.rate(x) < 1
