"""Tables and figures name what they show."""

import csv
from pathlib import Path

import pytest

import pinchcast
from pinchcast.numerals import interval
from pinchcast.report.render import sheets
from tests.helpers import records

pytestmark = pytest.mark.usefixtures("store", "without_plots")

TINY = ("M=2", "N=1", "K=2", "L=20", "realizations=3", "n_jobs=1")


@pytest.fixture
def study(cli, monkeypatch):
    """Runs a study without drawing it. Returns what it printed, and the rows of its CSV file."""
    monkeypatch.setattr("pinchcast.report.page.publish", lambda store, sections, *_: _written(sections))

    def run(text):
        Path("own.yaml").write_text(text)
        printed = cli("paper", "own.yaml", *TINY).out
        return printed, list(csv.DictReader(Path("own.csv").read_text("utf-8").splitlines()))

    return run


def _written(sections):
    figure = sections[0].figure()
    sheets.write_csv(figure, Path("own.csv"))
    Path("own.tex").write_text(sheets.booktabs(figure), "utf-8")
    return []


@pytest.mark.parametrize(
    ("keys", "title"),
    [
        ({}, "Multicast rate"),
        ({"link": "uplink"}, "Minimum rate"),
        ({"G": 2, "objective": "sum_rate"}, "Sum rate"),
        ({"G": 2, "objective": "sum_rate", "objective.weights": "[2,1]"}, "Weighted sum rate"),
    ],
)
def test_the_value_has_the_same_title_everywhere(cli, study, keys, title):
    keys = {"algo": "ao", "baseline": "none"} | keys
    _, rows = study(f"x: Pt_dbm\nconfig: {keys | {'Pt_dbm': [0]}}")
    assert {row["quantity"] for row in rows} == {f"{title} (bit/s/Hz)"}
    assert f"\n{title} in bit/s/Hz" in cli("show", records()[0].hash).out
    frame = pinchcast.sweep(*TINY, *(f"{key}={value}" for key, value in keys.items()), Pt_dbm=[0])
    assert pinchcast.plot(frame, x="Pt_dbm").axes[0].get_ylabel() == f"{title} (bit/s/Hz)"


def test_the_two_links_can_be_compared_despite_their_titles(cli, study, monkeypatch):
    monkeypatch.setattr("pinchcast.report.comparison.save", lambda *arguments: "")
    _, rows = study(
        "x: Pt_dbm\nconfig: {baseline: none, Pt_dbm: [0]}\ncurves: [{link: uplink, algo: ao}, {algo: mm}]"
    )
    assert {row["quantity"] for row in rows} == {"Minimum rate (bit/s/Hz)"}
    differences = cli("compare", *(run.hash for run in records())).out.partition("minus that of")[2]
    assert " ± " in differences


def test_a_study_prints_the_paired_gain(study):
    printed, _ = study("x: Pt_dbm\nconfig: {algo: ao, baseline: conventional, Pt_dbm: [0]}")
    layouts = pinchcast.load(records()[0].hash)
    gains = layouts["rate"] - layouts["conventional_rate"]
    assert f"{gains.mean():+.3f} ± " in printed


def test_a_study_prints_the_means_that_its_figure_shows(study):
    printed, rows = study(
        "x: objective.floor\ninfeasible_value: 0\nfeasibility: false\n"
        "config: {algo: ao, baseline: conventional, objective: sum_rate, objective.floor: [4.5]}"
    )
    assert 0 < records()[0].metrics["conventional_feasible_share"] < 1
    means = [float(row["mean"]) for row in rows]
    for text in (f"{means[0]:.3f} ± ", f" {means[1]:.3f} ", f"{means[0] - means[1]:+.3f} ", "counts as 0."):
        assert text in printed


def test_texts_along_x_can_be_renamed(study):
    frame = pinchcast.sweep(*TINY, "algo=ao", "baseline=none", "G=2", access=["sdma", "noma"])
    axes = pinchcast.plot(frame, x="access", names={"noma": r"NOMA \(x\)"}).axes[0]
    assert [each.get_text() for each in axes.get_xticklabels()] == ["sdma", "NOMA $x$"]
    with pytest.raises(pinchcast.UsageError, match="names has noma"):  # a heat map would ignore it
        pinchcast.plot(frame, x="access", y="G", kind="heatmap", names={"noma": "SIC"})
    _, rows = study(
        "x: access\nnames: {noma: SIC}\nconfig: {algo: ao, baseline: none, G: 2, access: [sdma, noma]}"
    )
    assert [row["x"] for row in rows] == ["sdma", "noma"]
    assert r"\strut SIC}" in Path("own.tex").read_text("utf-8")


@pinchcast.with_traits(label=r"Utility \(U\)")
def utility(outcome):
    return outcome.rates.min(axis=-1)


def test_an_objectives_label_may_hold_mathematics(cli):
    frame = pinchcast.sweep(*TINY, "algo=ao", "baseline=none", objective=utility, Pt_dbm=[0])
    assert pinchcast.plot(frame, x="Pt_dbm").axes[0].get_ylabel() == "Utility $U$"
    assert "\nUtility U: means" in cli("show", frame.hash[0]).out


def test_compare_calls_a_tie_a_tie(cli, monkeypatch):
    monkeypatch.setattr("pinchcast.report.comparison.save", lambda *arguments: "")
    names = [pinchcast.run(*TINY, "algo=ao", f"baseline={name}") for name in ("none", "conventional")]
    assert "equal on all layouts" in cli("compare", *names).out


@pytest.mark.parametrize(
    ("key", "mend"),
    [("radiation=switched", "radiation=equal"), ("illumination_dbm=-70", "illumination_dbm=null")],
)
def test_a_refused_algorithm_names_the_value_to_set(cli, key, mend):
    assert f"or set {mend}" in cli("algo=mm", "targets=1", key, code=2).err


def test_a_time_plot_names_the_setting_of_each_point(study):
    _, rows = study(
        "plot: time\nx: algo.max_iterations\nconfig: {algo: ao, baseline: none, algo.max_iterations: [1, 5]}"
    )
    notes = {row["hash"]: row["note"] for row in rows if "bound" not in row["scheme"]}
    assert notes == {run.hash: f"max_iterations={run.params['algo.max_iterations']}" for run in records()}
    assert {row["note"] for row in rows if "bound" in row["scheme"]} == {""}


@pytest.mark.parametrize(
    ("mean", "half", "text"),
    [
        (0.00543, 0.154, "+0.005 ± 0.154"),
        (0.00543, 0.0012, "+5.43e-03 ± 1.20e-03"),
        (0.05, 0.0001, "+0.050 ± 1.00e-04"),
        (0.00543, float("nan"), "+5.43e-03"),
    ],
)
def test_a_mean_has_the_digits_that_its_interval_needs(mean, half, text):
    assert interval(mean, half, "+") == text
