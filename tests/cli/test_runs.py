"""Runs and sweeps from the command line, on a real store."""

import csv
import json
import re

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.stats
from mlflow import MlflowClient

import pinchcast
from pinchcast.simulation.scoring import JobScorer
from pinchcast.tracking.store import Location
from tests.helpers import ROOT, SMALL, exported, records

pytestmark = pytest.mark.usefixtures("store")


@pytest.mark.slow
def test_a_sweep_makes_one_run_and_one_export_for_each_job(cli, here, monkeypatch):
    computed, original = [], JobScorer.baseline

    def counting(scorer, baseline, layouts):
        computed.extend([baseline.traits.hardware(scorer.system)] * len(layouts))
        return original(scorer, baseline, layouts)

    monkeypatch.setattr(JobScorer, "baseline", counting)
    outcome = cli("algo=ao,mm", "-m", "N=2,3", "realizations=10", "export=out.json")
    runs = records()
    assert len(runs) == len(list(here.glob("out_*.json"))) == 4
    for run in runs:
        assert re.search(
            rf"{run.params['algo.name']} +{run.params['N']} +{run.metrics['rate_mean']:.3f} ±", outcome.out
        )
    assert len(computed) == 10 * len(set(computed)) == 50  # conventional once; massive and hybrid for each N
    (plot,) = here.glob("mlruns/reports/*/sweep.png")
    assert len(list(here.glob(f"mlruns/artifacts/*/artifacts/{plot.parent.name}/sweep.png"))) == 4
    assert not list(here.glob("mlruns/work/*/*/*"))
    assert {path.name for path in here.iterdir() if path.is_dir()} == {"mlruns"}

    assert all(run.hash in cli("runs").out for run in runs)
    compared = cli("compare", runs[0].hash[:7], runs[2].hash).out
    assert f"{runs[2].metrics['rate_mean'] - runs[0].metrics['rate_mean']:+.3f} ±" in compared
    assert ", paired" in compared
    assert "realizations: 10" in cli("show", runs[0].hash[:7].upper()).out


@pytest.mark.slow
def test_the_run_records_what_the_export_holds(cli, here):
    cli("realizations=30", "N=3", "position_error_mm=0.5", "export=out.json")
    (run,), rows = records(), exported("out.json")
    rate = np.array([row["rate"] for row in rows])
    gain = rate - [row["baselines"]["massive"]["rate"] for row in rows]
    for name, values in (
        ("rate", rate),
        ("massive_gain", gain),
        ("gap", [row["bound"] for row in rows] - rate),
    ):
        low, high = scipy.stats.ttest_1samp(values, 0).confidence_interval()
        found = [run.metrics[f"{name}_{part}"] for part in ("ci_low", "mean", "ci_high")]
        assert found == pytest.approx([low, values.mean(), high])
    assert [run.metrics["rate_p5"], run.metrics["rate_median"]] == pytest.approx(np.percentile(rate, [5, 50]))
    assert run.metrics["misplaced_p5"] < run.metrics["misplaced_mean"] < run.metrics["rate_mean"]
    assert run.name == "mm M=4 N=3 K=4 realizations=30 position_error_mm=0.5"
    assert run.params.items() >= {"Dx": "30", "algo.solver": "compiled", "scenario": "multi"}.items()
    assert {"config_hash", "code_version", "env.numpy", "env.cpu"} <= set(run.tags)
    assert json.loads((here / "out.json").read_text())["hash"] == run.hash

    client = MlflowClient(Location.at("mlruns").uri)
    curve = [point.value for point in client.get_metric_history(run.run_id, "convergence")]
    assert len(curve) == max(len(row["trace"]) for row in rows)
    assert [curve[0], curve[-1]] == pytest.approx([np.mean([row["trace"][0] for row in rows]), rate.mean()])
    files = {file.path for file in client.list_artifacts(run.run_id)}
    assert files == {"config.yaml", "results.parquet", "rate_cdf.png", "convergence.png", "layout.png"}
    table = pd.read_parquet(client.download_artifacts(run.run_id, "results.parquet", here))
    assert np.stack(table.positions[7]).tolist() == rows[7]["positions"]

    for row in rows:  # the export alone is enough to score a design again
        assert row["trace"] == sorted(row["trace"])
        assert row["trace"][-1] == row["rate"] == min(row["user_rates"])
        (ux, uy), x = np.array(row["users"]).T[..., None, None], np.array(row["positions"])
        distance = np.sqrt((x - ux) ** 2 + (np.linspace(-2.5, 2.5, 4)[:, None] - uy) ** 2 + 25)
        k = 2 * np.pi * 28e9 / 299_792_458
        h = (np.exp(-1j * k * (distance + 1.44 * x)) / distance).sum(axis=-1) / (2 * k * np.sqrt(3))
        snr = np.abs(h @ (np.array(row["beamformer"]) @ [1, 1j])) ** 2 / 1e-12
        assert np.log2(1 + snr) == pytest.approx(row["user_rates"], abs=1e-8)


@pytest.mark.process
def test_results_do_not_depend_on_workers_or_count(cli):
    for name, more in (
        ("one", ["n_jobs=1"]),
        ("two", ["n_jobs=2", "force=true"]),
        ("few", ["realizations=7"]),
    ):
        cli("N=3", "realizations=600", *more, f"export={name}.json")
    assert len(records()) == 3
    assert exported("one.json") == exported("two.json")
    assert exported("few.json") == exported("one.json")[:7]


@pytest.mark.slow
def test_every_export_format_and_load_hold_the_same_numbers(cli):
    config_hash = pinchcast.run(*SMALL, "baseline=analog", "export=out.json")
    assert "already stored" in cli(*SMALL, "baseline=analog", "export=out.csv").err
    cli(*SMALL, "baseline=analog", "export=out.mat")
    assert len(records()) == 1
    row, frame, mat = exported("out.json")[5], pinchcast.load(config_hash[:6]), scipy.io.loadmat("out.mat")
    with open("out.csv") as file:
        line = list(csv.DictReader(file))[5]
    assert row["rate"] == float(line["rate"]) == mat["rate"][5, 0] == frame.rate[5]
    assert (
        row["positions"][0][2]
        == float(line["position_1_3"])
        == mat["positions"][5, 0, 2]
        == frame.positions[5][0, 2]
    )
    w = complex(*row["baselines"]["analog"]["beamformer"][3])
    assert w == mat["analog_beamformer"][5, 3] == frame.analog_beamformer[5][3]
    assert frame.attrs["config"]["L"] == 200
    direct = pinchcast.simulate(pinchcast.System(M=1, N=8, L=200), "ao", baseline="analog", realizations=8)
    assert np.array_equal(direct.rate, frame.rate)


@pytest.mark.slow
def test_one_room_gives_a_plan_and_a_floor_map(cli, here):
    text = cli("algo=anneal", f"users={ROOT / 'examples' / 'hall.csv'}", "export=plan.json").out
    (row,) = exported("plan.json")
    assert all(f"{x:.5f}" in text for x in np.ravel(row["positions"]))
    assert f"User {np.argmin(row['user_rates']) + 1} is the bottleneck" in text
    assert f"is {row['bound'] - row['rate']:.3f}" in text
    assert f"{10 * np.log10(2 ** row['rate'] - 1):.2f}" in text
    assert (here / text.split("Floor map: ")[1].strip()).read_bytes().startswith(b"\x89PNG")
    assert row["noise_dbm"][3] == -87


@pytest.mark.slow
def test_users_outside_the_region_get_one_warning(cli, here):
    (here / "u.csv").write_text("realization,x,y\n0,-3,0\n0,5,1\n1,2,4\n1,9,0\n")
    warning = cli("-m", *SMALL[:3], "users=u.csv", "N=2,3").err
    assert warning.count("2 of 4 users are outside the region") == 1
    assert "x runs along the waveguides" in warning
    assert "overwrite the users file" in cli("users=u.csv", "export=u.csv", code=2).err


@pytest.mark.parametrize(
    "overrides",
    [
        "algo=candidate",
        "scenario=linear algo=mm_unscaled",
        "algo=exhaustive M=2 N=1 L=9",
        "algo=fixed M=2 N=2 algo.positions=[[9.75,3.2],[1,20]] K=1",
        "scenario=single algo=anneal algo.continuous=true algo.effort=0.01 Pt_dbm=-60",
    ],
)
@pytest.mark.slow
def test_the_other_configs_run(cli, overrides):
    cli(*overrides.split(), "realizations=3", "export=out.json")
    assert all(0 < row["rate"] == row["trace"][-1] <= row["bound"] for row in exported("out.json"))


@pytest.mark.slow
def test_mm_with_one_antenna_points_to_the_exact_algorithm(cli, store):
    assert "algo=candidate is exact" in cli("scenario=linear", "realizations=2").err
