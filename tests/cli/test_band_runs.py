"""What the commands print, draw and write over a band."""

import csv
import json
import re

import numpy as np
import pytest
from scipy.io import loadmat

import pinchcast
from pinchcast.report import labels
from pinchcast.simulation.summary import summarise
from pinchcast.tracking.naming import is_generated
from tests.helpers import records

ROOM = ("M=2", "N=4", "K=3", "L=200", "n_jobs=1", "algo=ao")
NOTE = "placed the antennas for the carrier"
LIMIT = "bandwidth_limit_mhz"


def rate_over(mhz, row, **options):
    system = pinchcast.System(M=2, N=4, K=3, L=200, bandwidth_mhz=mhz)
    return pinchcast.solve(system, row["users"], "fixed", positions=row["positions"], **options).rate


@pytest.mark.slow
def test_a_plan_over_a_band_is_shown_reproduced_and_packed(cli, store, here, small_floor_maps):
    text = cli(*ROOM, "realizations=1", "bandwidth_mhz=20", "export=plan.json").out
    assert text.count(NOTE) == 1
    assert "Each of the 32 subcarriers has its own w" in text
    assert "w = " not in text
    (record,) = records()
    assert record.name == "ao M=2 N=4 K=3 L=200 bandwidth_mhz=20 realizations=1"
    assert is_generated(record)
    assert {"band.png", "coverage.png"} <= set(record.checksums)
    assert cli("show", record.hash).out.startswith(text)
    for source in (record.hash, "plan.json"):
        assert "identical" in cli("reproduce", source).out
    cli("pack", record.hash, "folder=packed")


@pytest.mark.parametrize(
    ("baseline", "more"),
    [("[conventional,massive,uniform]", {}), ("none", {}), ("none", {"channel": "obstacles", "csi": "los"})],
)
@pytest.mark.slow
def test_the_rate_falls_to_the_floor_at_the_limit(cli, store, without_plots, here, baseline, more):
    keys = [f"{key}={value}" for key, value in more.items()]
    text = cli(*ROOM, "realizations=1", f"baseline={baseline}", *keys, "export=plan.json").out
    (record,), (row,) = records(), json.loads((here / "plan.json").read_text())["realizations"]
    limit = record.metrics[LIMIT]
    floor = row["rate"] - 1 if baseline == "none" else row["baselines"]["massive"]["rate"]
    assert rate_over(0.8 * limit, row, **more) > floor > rate_over(1.25 * limit, row, **more)
    assert f"up to a bandwidth of about {float(f'{limit:.2g}'):g} MHz" in text
    assert ("best fixed array (massive)" in text) == (baseline != "none")
    assert NOTE not in text


@pytest.mark.slow
def test_the_plan_says_if_there_is_no_limit_or_no_lead(cli, store, without_plots):
    one = ("M=1", "N=1", "K=1", "algo=ao", "realizations=1")
    assert "up to 2800 MHz, the widest band" in cli(*one, "baseline=none").out
    text = cli(*ROOM, "realizations=1", "loss_db_per_m=3", "baseline=massive").out
    assert "do not lead the best fixed array (massive), even at the carrier" in text
    text = cli(*ROOM, "realizations=1", "bandwidth_mhz=100", "baseline=massive").out
    assert "falls short of your 100 MHz: try algo=anneal" in text
    assert "bandwidth" not in cli(*ROOM, "realizations=1", "channel=rician", "csi=los").out.split("\n\n")[-1]


@pytest.mark.slow
def test_exports_have_a_w_for_each_subcarrier_and_read_back(cli, store, without_plots, here):
    for ending in ("json", "csv", "mat"):
        cli(
            *ROOM, "realizations=2", "bandwidth_mhz=5", "subcarriers=6", "baseline=none", f"export=a.{ending}"
        )
        assert "2 layouts of 3 users" in cli("--cfg", f"users=a.{ending}").err
    w = np.array([row["beamformer"] for row in json.loads((here / "a.json").read_text())["realizations"]])
    assert w.shape == (2, 6, 2, 2)
    assert np.array_equal(loadmat(here / "a.mat")["beamformer"], w @ [1, 1j])
    first = next(csv.DictReader((here / "a.csv").read_text().splitlines()))
    assert float(first["beamformer_im_6_2"]) == w[0, 5, 1, 1]
    assert "group_1" not in first


def test_the_convergence_of_a_carrier_algorithm_stays_at_the_carrier():
    narrow, wide = (
        pinchcast.simulate(pinchcast.System(M=2, N=4, L=200, bandwidth_mhz=mhz), "ao", realizations=4)
        for mhz in (0, 50)
    )
    steps = summarise([wide], for_carrier=True).convergence
    assert (np.diff(steps) >= 0).all()
    assert steps[-1] == pytest.approx(narrow.rate.mean(), abs=0.01)
    assert steps[-1] > wide.rate.mean() + 0.5


@pytest.mark.slow
def test_a_study_says_where_the_rate_falls_to_an_array(cli, store, without_plots, here):
    (here / "band.yaml").write_text(
        "x: bandwidth_mhz\nconfig: {bandwidth_mhz: [0, 20, 50], realizations: 20, baseline: massive}"
    )
    text = cli("paper", "band.yaml", *ROOM, "user_error_mm=0.1", "position_error_draws=4").out
    assert re.search(r"falls to massive at a bandwidth of about [\d.]+ MHz", text)
    assert "The 95% interval of its lead includes 0 at 20 MHz." in text  # and not at 0 or 50 MHz
    assert text.count(NOTE) == 1
    assert labels.axis("bandwidth_mhz") in next(here.glob("mlruns/reports/band-*/band.tex")).read_text()
    text = cli("compare", *(record.hash for record in records()), "target_rate=5").out
    assert text.count(NOTE) == 1
    assert "massive outage*" in text
