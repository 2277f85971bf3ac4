"""Every design variable and every access scheme goes through the same checks.

A new one needs only a row in ``CASES``.
"""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

import pinchcast
from examples import artificial_noise, time_shares
from pinchcast import Design, System
from pinchcast.formats import export
from pinchcast.model.system.keys import ACCESS_SCHEMES
from pinchcast.model.variables import VARIABLES
from pinchcast.settings import describe
from tests.helpers import ROOT, exported

ROOM = {"M": 2, "N": 3, "K": 2, "L": 30, "Pt_dbm": 10}
CASES = {
    **{name: {"G": 2, "access": name} for name in ACCESS_SCHEMES},
    "own access": {"eavesdroppers": 1, "access": "artificial_noise"},
    "own variables": {"G": 2, "access": "time_shares"},
    "uplink": {"link": "uplink", "access": "noma"},
    "power control": {"link": "uplink", "power_control": True},
    "switched": {"radiation": "switched"},
    "adjustable": {"radiation": "adjustable"},
    "adjustable with rsma": {"G": 2, "radiation": "adjustable", "access": "rsma"},
    "division": {"G": 2, "combining": "division"},
}
OWN = {"own access": artificial_noise.rates, "own variables": time_shares.rates}
# What the plan for one room says about a variable.
IN_THE_PLAN = {
    "decoding_order": "in this order",
    "shares": "antennas are on",
    "user_powers": "power (mW)",
    "declared": "The variable time is",
}
each_case = pytest.mark.parametrize("case", CASES)
pytestmark = pytest.mark.usefixtures("quick_searches")


def system_of(case):
    own = {"access": OWN[case]} if case in OWN else {}
    return System(**ROOM | CASES[case] | own)


def variables_of(case):
    return [name for name, variable in VARIABLES.items() if variable.applies(system_of(case))]


def simulate(case, algo, baseline="conventional", **options):
    return pinchcast.simulate(system_of(case), algo, baseline=baseline, realizations=1, n_jobs=1, **options)


@pytest.fixture(scope="module")
def solved():
    found = {}
    return lambda case: found.get(case) or found.setdefault(case, simulate(case, "ao", max_iterations=1))


def repeating(results, order=slice(None)):
    """A plug-in that returns the design of the first layout, with its antennas listed in this order."""
    fields = {name: values[0] for name, values in results.optional().items()}
    fields |= {name: values[:, order] for name, values in fields.items() if VARIABLES[name].per_antenna}
    if fields.pop("declared", None) is not None:
        fields["variables"] = {name: values[0] for name, values in results.variables.items()}
    return lambda problem: Design(results.positions[0][:, order], results.beamformer[0], **fields)


def test_the_cases_have_every_variable_and_every_access_scheme():
    assert {name for case in CASES for name in variables_of(case)} == VARIABLES.keys() == IN_THE_PLAN.keys()
    assert {keys.get("access") for keys in CASES.values()} >= ACCESS_SCHEMES.keys()
    for record in (Design, pinchcast.Solution, pinchcast.Results):
        assert {field.name for field in dataclasses.fields(record)} >= {*VARIABLES, "variables"} - {
            "declared"
        }


@each_case
@pytest.mark.slow
def test_results_have_exactly_the_variables_that_apply(case, solved):
    expected, results = variables_of(case), solved(case)
    assert list(results.optional()) == expected
    of_arrays = [name for name in expected if not VARIABLES[name].per_antenna]
    assert list(results.baselines["conventional"].optional()) == of_arrays


@each_case
def test_a_design_is_the_same_with_its_antennas_in_any_order(case, solved):
    results = solved(case)
    again = simulate(case, repeating(results, [2, 0, 1]), "none")
    assert again.value == pytest.approx(results.value, rel=1e-9)
    assert again.positions == pytest.approx(results.positions)
    for name, values in results.optional().items():
        assert again.optional()[name] == pytest.approx(values)


@each_case
def test_a_design_keeps_its_value_under_tiny_errors_and_loses_under_large_ones(case, solved):
    results = solved(case)
    tiny, large = (
        simulate(case, repeating(results), "none", position_error_mm=size, position_error_draws=8)
        for size in (1e-6, 3)
    )
    assert tiny.misplaced_mean == pytest.approx(results.value, abs=1e-3)
    assert large.misplaced_mean < results.value - 0.1


@each_case
def test_retuning_wins_back_some_of_that_loss(case, solved):
    errors = {"position_error_mm": 2, "position_error_draws": 2}
    held, retuned = (
        simulate(case, repeating(solved(case)), "none", retune=each, **errors) for each in (False, True)
    )
    assert retuned.value == pytest.approx(held.value)
    assert retuned.misplaced_mean > held.misplaced_mean + 1e-4


@pytest.mark.parametrize(
    ("keys", "objective"),
    [
        ({"access": "rsma"}, "min_rate"),
        ({"access": "oma"}, "min_rate"),
        ({"combining": "division"}, "min_rate"),
        ({"link": "uplink", "power_control": True}, "min_rate"),
        ({"targets": 1, "illumination_dbm": -90}, "min_rate"),
        ({}, lambda outcome: pinchcast.Constrained(outcome.rates[..., 0], outcome.rates - 0.01)),
    ],
)
def test_chosen_shares_are_retuned_together_with_any_other_feature(keys, objective):
    system = System(M=2, N=2, K=2, G=2, L=30, radiation="adjustable", **keys)
    errors = {"position_error_mm": 0.5, "position_error_draws": 2, "retune": True}
    users = [(4, 1), (20, -2), (9, 0)][: 2 + system.targets]
    plan = pinchcast.solve(system, users, "ao", max_iterations=1, objective=objective, **errors)
    assert plan.misplaced_mean == pytest.approx(plan.value, rel=0.2)
    assert plan.misplaced_mean != plan.value


@each_case
@pytest.mark.slow
def test_a_design_is_planned_exported_and_reproduced(case, solved, cli, store, monkeypatch, without_plots):
    monkeypatch.syspath_prepend(ROOT)
    job = ["--config-dir", ROOT / "examples" / "conf", *describe(ROOM | CASES[case]).split()]
    job += ["algo=ao", "algo.max_iterations=1", "baseline=conventional", "realizations=1", "n_jobs=1"]
    job += ["position_error_mm=0.001", "position_error_draws=4", "target_rate=1"]
    text = cli(*job, "export=plan.json").out
    for ending in ("csv", "mat"):
        export.write(Path(f"plan.{ending}"), "0", {}, [solved(case)])
    (row,), table, matlab = exported("plan.json"), pd.read_csv("plan.csv"), scipy.io.loadmat("plan.mat")
    assert row["value"] == pytest.approx(solved(case).value[0])
    if "variables" in row:
        row["declared"], matlab["declared"] = row["variables"]["time"], matlab["variables"]["time"].item()
    assert row.keys() & VARIABLES.keys() == set(variables_of(case))
    for name, values in solved(case).optional().items():
        assert IN_THE_PLAN[name] in text
        for written in (row[name], table.filter(regex=f"^{VARIABLES[name].csv_stem}_"), matlab[name]):
            assert np.ravel(written) == pytest.approx(values.ravel())
    stored = json.loads(Path("plan.json").read_text())["hash"]
    assert "identical" in cli(*job[:2], "reproduce", stored if case in OWN else "plan.json").out
