"""Runs with other objectives, from the metrics to the tables, the plan and the exports."""

import csv
import dataclasses
import json
import tarfile

import numpy as np
import pytest
from scipy.io import loadmat

import pinchcast
from pinchcast.report import line_styles
from pinchcast.report.charts.panels import convergence_lines
from pinchcast.report.ui.views import view
from pinchcast.simulation.summary import summarise
from tests.helpers import DATA, records

TINY = ("algo=ao", "M=1", "N=2", "K=2", "L=50", "baseline=conventional", "n_jobs=1")


@pytest.fixture
def sample(here):
    """The runs of the stored sample, by their objective."""
    with tarfile.open(DATA / "store-format-3.tar.xz") as archive:
        archive.extractall(here, filter="data")
    return {run.objective.name: run for run in records()}


def test_metrics_leave_out_infeasible_layouts_and_count_them():
    system = pinchcast.System(M=1, N=2, K=2, L=50)
    results = pinchcast.simulate(
        system, "ao", baseline="conventional", realizations=4, objective="power", n_jobs=1
    )
    results.value[:] = results.misplaced_mean[:] = [1, 2, 6, np.nan]
    results.bound[:] = [0, 0, 0, 50]
    results.trace[3] = np.nan
    array = results.baselines["conventional"]
    array.value[:] = array.misplaced_mean[:] = [np.nan, 5, 7, np.nan]
    summary = summarise([results])
    expected = {"value_mean": 3, "value_p5": 5.6, "feasible_share": 0.75, "gap_mean": 3, "bound_mean": 0}
    expected |= {"conventional_value_mean": 6, "conventional_feasible_share": 0.5, "gain_mean": 2}
    assert {key: summary.metrics()[key] for key in expected} == pytest.approx(expected)
    assert summary.convergence == pytest.approx(results.trace[:3].mean(axis=0))
    assert "in dBm: value 3.000 (3 feasible)" in repr(results)


def test_a_convergence_curve_marks_the_iterations_that_are_feasible_on_few_layouts():
    system = pinchcast.System(M=1, N=2, K=2, L=50)
    results = pinchcast.simulate(system, "ao", baseline="none", realizations=3, n_jobs=1)
    trace = np.array([[np.nan, 9, 9, 9], [np.nan, np.nan, 1, 2], [np.nan, np.nan, 2, 4]])
    summary = summarise([dataclasses.replace(results, trace=trace)])
    joined, lone = convergence_lines(line_styles.algorithm("ao"), summary, length=5)
    np.testing.assert_array_equal(joined.y, [np.nan, np.nan, 4, 5, 5])
    np.testing.assert_array_equal(lone.y, [np.nan, 9, np.nan, np.nan, np.nan])
    assert lone.entry.label.endswith("under 75% feasible")


def test_tables_show_the_unit_and_the_feasible_share(sample, cli):
    power = cli("show", sample["power"].hash).out
    assert "Transmit power in dBm (lower is better)" in power
    assert " 60% " in next(line for line in power.splitlines() if line.startswith("conventional"))
    assert pinchcast.load(sample["sum_rate"].hash).value.isna().sum() == 1
    assert "bit/s/Hz (66.7% feasible)" in cli("runs").out
    columns = view([sample["sum_rate"]])["selectedColumns"]
    assert {"metrics.`value_mean`", "metrics.`feasible_share`"} <= set(columns)


@pytest.mark.slow
def test_compare_subtracts_no_values_of_different_objectives(sample, cli):
    shown = cli("compare", sample["power"].hash, sample["sum_rate"].hash).out
    assert "Sum rate in bit/s/Hz" in shown
    assert "objective=sum_rate measures something else" in shown


@pytest.mark.slow
def test_compare_names_a_baselines_option(cli):
    cli("-m", *TINY, "realizations=2", "baseline=tdma", "baseline.tdma.effort=0.1,0.2")
    assert "baseline.tdma.effort=0.1" in cli("compare", *(run.hash for run in records())).out


def test_a_plan_has_the_leaks_the_order_and_the_filters(sample, cli):
    assert "leak rate" in cli("show", sample["secrecy"].hash).out
    uplink = cli("show", sample["min_rate"].hash).out
    first, second = pinchcast.load(sample["min_rate"].hash).decoding_order[0] + 1
    assert f"in this order: user {first}, user {second}." in uplink
    assert "receive filter" in uplink
    assert "√W" not in uplink


@pytest.mark.slow
def test_the_stored_users_keep_their_eavesdropper(sample, cli):
    assert pinchcast.load(sample["secrecy"].hash).eavesdroppers[0].tolist() == [[12, 2]]
    cli("reproduce", sample["secrecy"].hash)


@pytest.mark.slow
def test_a_run_without_a_feasible_layout_is_shown_exported_and_reproduced(cli, here):
    job = (*TINY, "realizations=2", "objective=sum_rate", "objective.floor=50", "eavesdroppers=1")
    for ending in ("json", "csv", "mat"):
        assert " 0%" in cli(*job, f"export=out.{ending}").out
    row = json.loads((here / "out.json").read_text())["realizations"][0]
    assert row["value"] is row["baselines"]["conventional"]["value"] is None
    cells = next(csv.DictReader((here / "out.csv").read_text().splitlines()))
    assert (cells["value"], float(cells["leak_rate_1"])) == ("", row["leak_rates"][0])
    assert np.isnan(loadmat(here / "out.mat")["value"]).all()
    assert "identical" in cli("reproduce", records()[0].hash).out
