"""What ``ui`` prints, serves and writes into a store, without a browser."""

import dataclasses
import html
import json
import os
import re
import socket
import tarfile
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

import pytest
from mlflow import MlflowClient

from pinchcast.report import publish
from pinchcast.report.ui import descriptions, server
from pinchcast.tracking import naming
from pinchcast.tracking.store import Location, Store
from pinchcast.tracking.store.record import FORMAT, NAME, NOTE, WRITTEN
from tests.helpers import DATA, SMALL, records, wait_for

pytestmark = pytest.mark.usefixtures("without_plots")


@pytest.fixture
def ui(cli, monkeypatch):
    """Runs ``ui`` until it would answer requests."""
    monkeypatch.setattr(server, "serve", lambda store, host, port, ready: ready())
    return lambda *arguments, code=0: cli("ui", "port=0", *arguments, code=code)


def client():
    return MlflowClient(Location.at("mlruns").uri)


def fetch(url, body=None, **headers):
    data = json.dumps(body).encode() if body else None
    request = urllib.request.Request(url, data, {"Content-Type": "application/json", **headers})
    with urllib.request.urlopen(request) as answer:
        return answer.read().decode()


def about(name):
    """An experiment's description."""
    return client().get_experiment_by_name(name).tags.get(NOTE, "")


def linked(text):
    """The content of each picture that a description links to."""
    folders = {run.run_id: run.artifact_uri for run in records()}
    links = re.findall(r"/runs/(\w+)/artifacts/(.+?)\)", text)
    return [urllib.request.urlopen(f"{folders[run]}/{path}").read() for run, path in links]


def forget_descriptions():
    """Leave the store as a release would have that described nothing."""
    mlflow = client()
    for key in (NOTE, WRITTEN + NOTE):
        for run in records():
            mlflow.delete_tag(run.run_id, key)
        for experiment in mlflow.search_experiments():
            if key in experiment.tags:
                mlflow.delete_experiment_tag(experiment.experiment_id, key)


@pytest.fixture
def quick_figures(monkeypatch):
    """A figure's files hold its points as text, because drawing takes a second."""

    def write(figure, stem):
        for ending in publish.ENDINGS:
            Path(f"{stem}{ending}").write_text(repr(figure), encoding="utf-8")

    monkeypatch.setattr(publish, "write", write)


@pytest.mark.slow
def test_an_experiment_shows_the_plot_of_its_last_command(cli, store, quick_figures, monkeypatch):
    def sweep(*arguments):
        said = cli("-m", *SMALL, *arguments).err
        return [Path(path).read_bytes() for path in re.findall(r" over .*?: (.*png)", said)]

    first, second = sweep("N=2,3,4"), sweep("N=2,4", "experiment=copy")
    assert linked(about("pinchcast")) == first != second == linked(about("copy"))
    copy = records()[0]
    assert copy.address in copy.tags[NOTE]
    assert linked(copy.tags[NOTE]) == second + first
    assert copy.tags["reused_from"] not in copy.tags[NOTE] + about("copy")
    with_heat_map = sweep("N=2,3", "Dx=10,20")
    assert len(with_heat_map) == 2
    assert linked(about("pinchcast")) == with_heat_map

    monkeypatch.setattr(Store, "client", property(lambda store: pytest.fail("MLflow is slow to import.")))
    assert sweep("N=2,3,4") == first == linked(about("pinchcast"))
    cli(*SMALL, "N=2")
    assert linked(about("pinchcast")) == first


@pytest.mark.slow
def test_a_reused_run_does_not_bring_its_studys_title(cli, ui, store, here, quick_figures):
    (here / "experiments").mkdir()
    (here / "experiments" / "own.yaml").write_text("title: A <b>title\nx: N\nconfig: {N: [2, 3]}")
    cli("paper", "own", *SMALL)
    cli(*SMALL, "N=3", "experiment=mine")

    def check():
        copy, *own = records()
        assert about("own").startswith("A &#60;b&#62;title: [own.png]")
        assert [len(linked(run.tags[NOTE])) for run in own] == [1, 1]
        assert copy.tags["reused_from"] == own[0].run_id
        assert copy.address in copy.tags[NOTE]
        assert (about("mine"), linked(copy.tags[NOTE])) == ("", [])

    check()
    forget_descriptions()
    ui()
    check()


@pytest.mark.slow
def test_what_the_user_does_during_a_sweep_stays(cli, store, quick_figures, monkeypatch):
    draw = publish.sweep

    def draw_while_the_user_works(*arguments):
        _, deleted, edited = records()
        assert edited.address in edited.tags[NOTE]
        path = draw(*arguments)
        client().set_tag(edited.run_id, NOTE, "Mine")
        client().delete_run(deleted.run_id)
        return path

    monkeypatch.setattr(publish, "sweep", draw_while_the_user_works)
    assert "has just been deleted" in cli("-m", *SMALL, "N=2,3,4").err
    other, edited = records()
    assert edited.tags[NOTE] == "Mine"
    assert linked(other.tags[NOTE]) == linked(about("pinchcast")) != []


@pytest.mark.slow
def test_runs_are_named_and_described_and_the_users_words_stay(cli, ui, store, quick_figures):
    cli("-m", *SMALL, "Dx=10,20,25")
    cli(*SMALL, "experiment=own")
    _, fresh, edited, renamed = records()
    client().update_run(renamed.run_id, name=(shorter := renamed.name.replace(" L=200", "")))
    first, *rest = ui("experiment=pinchcast").out.splitlines()
    assert f"/experiments/{fresh.experiment_id}/runs" in first
    assert [line.split()[0] for line in rest[:-1] if "http" in line] == ["own", "pinchcast", "All"]
    everything = rest[-3].split()[-1]
    assert rest[-1].endswith(f"{everything} and search for: tags.config_hash LIKE '{fresh.hash[:10]}%'")
    _, fresh, *_ = records()
    assert fresh.name == fresh.tags[NAME]
    assert fresh.name.startswith("ao Dx=25 ")
    for words in ("bit/s/Hz", "higher is better", f"pinchcast reproduce {fresh.address}", "/sweep.png)"):
        assert words in fresh.tags[NOTE]
    assert "identical" in cli(*re.search("`pinchcast (.+?)`", fresh.tags[NOTE])[1].split()).out

    client().set_tag(edited.run_id, NOTE, "Mine")
    client().set_tag(edited.run_id, NAME, "ao M=1 Dx=20")
    client().delete_tag(fresh.run_id, NOTE)
    client().set_experiment_tag(fresh.experiment_id, NOTE, "Ours")
    cli("-m", *SMALL, "Dx=20,25")
    ui()
    _, fresh, edited, renamed = records()
    assert (edited.tags[NOTE], edited.name, renamed.name) == ("Mine", "ao M=1 Dx=20", shorter)
    assert NOTE not in fresh.tags
    assert client().get_experiment(fresh.experiment_id).tags[NOTE] == "Ours"
    assert "pinchcast" in ui("experiment=pinchcats", code=2).err


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_a_store_of_an_earlier_release_is_described_and_loses_nothing(ui, here, number):
    with tarfile.open(DATA / f"store-format-{number}.tar.xz") as archive:
        archive.extractall(here, filter="data")
    run = records()[0]
    # Format 1 ended a name with the bare word "users", which a user could have added too.
    assert all(naming.is_generated(each) for each in records() if not each.name.endswith(" users"))
    for name in (f"{run.name} best", f"{run.name} try=2", "best"):
        assert not naming.is_generated(dataclasses.replace(run, name=name))
    client().set_tag(run.run_id, NOTE, "Mine")
    before = records()
    ui()
    for old, new in zip(before, records(), strict=True):
        assert sorted(old.name.split()) == sorted(new.name.split())
        assert (old.params, old.status, old.started) == (new.params, new.status, new.started)
        kept = {key: text for key, text in old.tags.items() if key not in (NAME, f"{WRITTEN}{NAME}")}
        assert kept.items() <= new.tags.items()
        assert new.tags[NOTE] == "Mine" if new.run_id == run.run_id else new.hash in new.tags[NOTE]


@pytest.mark.parametrize(
    "text", ["<img src=x>", "[a](b)", "*a* _b_ `c`", "# a", "&lt;", "http://a www.b :x:"]
)
def test_text_stays_text(text):
    escaped = descriptions.escaped(text)
    assert html.unescape(escaped) == text
    assert not re.search(r"[<\[*_`#&:.]", re.sub(r"&#\d+;|:$", "", escaped))


@pytest.mark.slow
def test_a_taken_port_is_refused_if_named_and_else_passed_over(cli, ui, store, monkeypatch):
    cli(*SMALL)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        for typed in (f"port={port}", f"--port={port}"):
            assert f"port={port} is taken" in cli("ui", typed, code=2).err
        monkeypatch.setattr("pinchcast.cli.ui._FIRST_PORT", port)
        assert int(re.match(r"http://127.0.0.1:(\d+)/", cli("ui").out)[1]) != port


@pytest.mark.parametrize(
    ("uri", "words"), [("./mlruns", "give the folder as store="), ("unknown://store", "cannot be used")]
)
def test_a_bad_tracking_uri_is_named(cli, monkeypatch, uri, words):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    message = cli("ui", code=1).err
    assert f"MLFLOW_TRACKING_URI={uri}" in message
    assert words in message


def test_the_server_shows_what_is_run_while_it_serves(cli, spawn, store, quick_figures):
    cli(*SMALL)
    hub = {
        "MLFLOW_SERVER_ALLOWED_HOSTS": "hub.example.org,127.0.0.1:*",
        "MLFLOW_SERVER_CORS_ALLOWED_ORIGINS": "https://hub.example.org",
    }
    process = spawn("ui", "port=0", forked=True, env=os.environ | hub)
    origin = wait_for(process.stdout.readline).split("/#")[0]
    api = f"{origin}/ajax-api/2.0/mlflow"
    assert "fetchView" in fetch(origin)

    def view(run):
        """The params among the columns, and what each chart plots."""
        state = json.loads(fetch(f"{origin}/view?experiment={run.experiment_id}"))
        keys = re.findall(r"params.`(.+?)`", " ".join(state["selectedColumns"]))
        charts = state["compareRunCharts"]
        return keys, [
            each.get("metricKey") or (each["xaxis"]["key"], each["yaxis"]["key"]) for each in charts
        ]

    assert view(records()[0]) == (["algo.name"], [("algo.name", "result_mean"), "convergence"])
    cli("-m", *SMALL, "Dx=10,20")
    assert view(records()[0])[0] == ["Dx"]
    assert records()[0].name.startswith("ao Dx=20 ")

    errors = ("user_error_mm=0,10", "baseline=conventional", "experiment=later")
    said = cli("-m", *(each for each in SMALL if "baseline" not in each), *errors).err
    under_error, exact, old, *_ = records()
    charts = [("user_error_mm", "result_mean"), ("user_error_mm", "gain_mean"), "convergence"]
    assert view(exact) == (["user_error_mm"], charts)
    with urllib.request.urlopen(f"{origin}/all") as page:
        assert f'=["{exact.experiment_id}","{old.experiment_id}"]' in urllib.parse.unquote(page.url)
    for run, printed in zip((exact, under_error), re.findall(r": ([\d.]+) bit", said), strict=True):
        first = json.loads(fetch(f"{api}/runs/get?run_id={run.run_id}"))["run"]["data"]["metrics"][0]
        assert (first["key"], first["value"]) == ("result_mean", pytest.approx(float(printed), abs=1e-3))

    search = {"experiment_ids": [exact.experiment_id]}
    proxied = {"Host": "hub.example.org", "Origin": "https://hub.example.org"}
    assert fetch(f"{api}/runs/search", search, **proxied).count("result_mean") == 2
    with pytest.raises(urllib.error.HTTPError) as refusal:
        fetch(f"{api}/runs/search", search | {"filter": "metrics.result_mean > 1"})
    assert b"by value_mean" in refusal.value.read()
    with pytest.raises(urllib.error.HTTPError, match="501"):
        fetch(f"{api}/artifacts/presigned-download-url", {"run_id": exact.run_id, "path": "config.yaml"})
    process.terminate()
    assert len(process.communicate()[1].splitlines()) == 1  # it only says that it starts
