"""Studies, claims, pins and ``reproduce``."""

import csv
import dataclasses
import re

import pytest
from mlflow import MlflowClient

from pinchcast.config import identity
from pinchcast.config.composition.compose import Composer
from pinchcast.simulation.summary import Estimate
from pinchcast.studies import pins, study
from pinchcast.studies.checks import Check, verdict
from pinchcast.tracking.store import Location
from tests.helpers import ROOT, SMALL, records


def rows(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_the_pins_are_exactly_the_points_of_the_studies_and_none_has_a_crowded_grid(here, caplog):
    studies = [study.load(name) for name in study.available()]
    assert [each.figure for each in study.of_paper()] == list(range(1, 9))
    planned = {identity.config_hash(point.request.job) for _, point in study.plan(studies, [], Composer())}
    assert "grid" not in caplog.text
    earlier = {pin.hash for pin in pins.read() if pin.source.endswith("on 12 layouts")}
    assert planned == {pin.hash for pin in pins.read()} - earlier
    # The hashes of a release stay known after its studies have grown.
    grown = [study.load(name) for name in ("access", "bandwidth", "switched")]
    smaller = study.plan(grown, ["realizations=12"], Composer())
    assert earlier == {identity.config_hash(point.request.job) for _, point in smaller}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["linear", "single_users", "convergence", "multi_antennas", "anneal_users", "loss"]
)
def test_pins_reproduce_without_a_store(cli, here, name):
    pin = [pin for pin in pins.read() if pin.source.endswith(name)][10 if name == "anneal_users" else 1]
    assert re.search("^(identical|within tolerance)", cli("reproduce", pin.hash[:10]).out, re.MULTILINE)
    assert list(here.iterdir()) == []


def test_the_readme_reproduces_a_pinned_hash():
    (prefix,) = re.findall(r"reproduce ([0-9a-f]{6,})", (ROOT / "README.md").read_text())
    assert len({pin.hash for pin in pins.read() if pin.hash.startswith(prefix)}) == 1


@pytest.mark.slow
def test_a_stale_pin_is_different_on_any_machine(cli, monkeypatch):
    pin = next(pin for pin in pins.read() if pin.source.endswith("linear"))
    for shift, outcome in ((0.002, "within tolerance"), (0.02, "different")):
        metrics = pin.metrics | {"rate_mean": pin.metrics["rate_mean"] + shift}
        stale = dataclasses.replace(pin, metrics=metrics, environment=pin.environment | {"numpy": "1.0"})
        monkeypatch.setattr(pins, "read", lambda stale=stale: [stale])
        text = cli("reproduce", pin.hash, code=int(outcome == "different")).out
        assert outcome in text
        assert "numpy: 1.0 ->" in text


@pytest.mark.slow
def test_reproduce_needs_no_users_file_and_notices_a_changed_number(cli, store, here, without_plots):
    (here / "u.csv").write_text("realization,x,y,noise_dbm\n0,3.1,0,-90\n0,15,1,-85\n1,2,1,-90\n1,9,0,-88\n")
    cli(*SMALL[:3], "users=u.csv")
    (here / "u.csv").unlink()
    (run,) = records()
    assert "identical" in cli("reproduce", run.hash[:8]).out
    assert len(records()) == 1
    MlflowClient(Location.at(store).uri).log_metric(run.run_id, "rate_mean", run.metrics["rate_mean"] + 1e-6)
    assert "rate_mean" in cli("reproduce", run.hash, code=1).out
    assert "ambiguous" in cli("reproduce", "a", code=2).err
    assert "No finished result" in cli("reproduce", "0123456789", code=2).err


def test_verdicts_need_whole_intervals():
    above, across, below = (Check("", Estimate(mean, 0.1)) for mean in (0.2, 0.05, -0.2))
    assert verdict([above, above]) == "holds"
    assert verdict([above, across]) == verdict([]) == "inconclusive"
    assert verdict([above, across, below]) == "fails"
    assert verdict([Check("", Estimate(5, float("nan")))]) == "inconclusive"
    assert [Check("", Estimate(m, 0.02), -0.1, 0.1).outcome for m in (0, 0.09, 0.2)] == [
        "holds",
        "inconclusive",
        "fails",
    ]


@pytest.mark.slow
def test_the_whole_paper_runs_and_judges_its_claims(cli, store, without_plots):
    text = cli("paper", "realizations=60").out
    (folder,) = store.glob("reports/paper-*")
    page, runs = (folder / "report.html").read_text(), records()
    assert len(runs) == 73
    assert len({run.experiment_id for run in runs}) == page.count("data:image/png") == 8
    assert all(run.hash in page for run in runs)
    assert "not available for comparison" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert {len(list(folder.glob(f"{each.name}.*"))) for each in study.of_paper()} == {5}
    means = {run.hash: run.metrics["rate_mean"] for run in runs}
    plotted = [row for row in rows(folder / "multi_users.csv") if row["scheme"] == "PASS, mm"]
    assert [float(row["mean"]) for row in plotted] == pytest.approx([means[row["hash"]] for row in plotted])
    assert len(plotted) == 12

    verdicts = {row["claim"]: row["verdict"] for row in rows(folder / "claims.csv")}
    assert verdicts["More antennas raise its rate."] == "holds"
    assert verdicts["Its lead over fixed arrays grows with the number of users."] == "fails"
    assert verdicts["The closed-form mean rate of PASS, as printed, matches simulation."] == "fails"
    assert f"Of {len(rows(folder / 'claims.csv'))} claims" in text

    assert cli("paper", "single_users", "realizations=60").err.count("already stored") == 6
    (own,) = store.glob("reports/single_users-*/single_users.tex")  # one path, alone and in the whole paper
    assert str(own.parent.with_name(own.parent.name.replace("single_users", "NAME"))) in text
    assert own.read_bytes() == (folder / own.name).read_bytes()
    assert "already stored" not in cli("paper", "single_users", "realizations=60", "K=4", "force=true").err


@pytest.mark.slow
def test_our_own_studies_run(cli, store, without_plots, quick_searches):
    names = ("anneal_users", "anneal_time", "loss", "position_error")
    few = ("realizations=2", "K=4", "algo.effort=0.01", "loss_db_per_m=0", "position_error_mm=0,2")
    text = cli("paper", *names, *few, "algo.iterations=2,4").out
    assert "falls to massive at a placement error of about" in text
    assert re.search(r"algo=pso .*algo.iterations=4", text)
    assert all(len(list(store.glob(f"reports/{name}-*/{name}.pdf"))) == 1 for name in names)


@pytest.mark.slow
def test_a_users_study_runs_and_their_words_stay_text(cli, store, here, plugin, without_plots):
    plugin("own", "return Design(x, w)", "label: plain\n")
    (here / "o'brien <b>.yaml").write_text(
        "title: <script>alert(1)</script> $x^$\nx: algo.label\n"
        "config: {algo: own, scenario: single, realizations: 3, algo.label: [\"'=1+1'\", \"'$a^$'\"]}\n"
    )
    cli("paper", "o'brien <b>.yaml")
    (page,) = store.glob("reports/*/report.html")
    assert "<script>" not in page.read_text()
    assert "&lt;script&gt;" in page.read_text()
    assert {row["x"] for row in rows(page.with_name("o'brien <b>.csv"))} == {"'=1+1", "$a^$"}
    assert cli("runs").out.count("o'brien <b>") == 2


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("[1", "line 1, is not YAML"),
        ("title: x", "config:"),
        ("config: {N: 2}\nx: K", "x=K"),
        ("config: {}\nxx: N", "xx"),
    ],
)
def test_a_broken_study_file_is_a_mistake(cli, here, text, word):
    (here / "mine.yaml").write_text(text)
    assert word in cli("paper", "mine.yaml", code=2).err


@pytest.mark.slow
def test_a_claim_about_arrays_that_did_not_run_is_not_judged(cli, store, without_plots):
    cli("paper", "multi_antennas", "baseline=conventional", "realizations=20", "N=2,4")
    (table,) = store.glob("reports/*/claims.csv")
    about = [row["verdict"] for row in rows(table) if "hybrid" in row["claim"]]
    assert set(about) == {"not judged"}
