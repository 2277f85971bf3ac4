"""What ``ui`` prints, serves and writes into a store, without a browser."""

import dataclasses
import html
import json
import re
import socket
import tarfile
import urllib.request

import pytest
from mlflow import MlflowClient

from pinchcast.report import ui_pages
from pinchcast.tracking import naming, server
from pinchcast.tracking.store import Location
from pinchcast.tracking.store.record import FORMAT, NAME, NOTE, WRITTEN
from tests.helpers import DATA, SMALL, records


@pytest.fixture
def ui(cli, monkeypatch):
    """Runs ``ui`` until it would answer requests."""
    monkeypatch.setattr(server, "serve", lambda store, host, port, views, ready: ready())
    return lambda *arguments, code=0: cli("ui", "port=0", *arguments, code=code)


def client():
    return MlflowClient(Location.at("mlruns").uri)


def fetch(url):
    with urllib.request.urlopen(url) as answer:
        return answer.read().decode()


@pytest.mark.slow
def test_runs_and_experiments_are_described_and_the_users_words_stay(cli, ui, store, here):
    (here / "experiments").mkdir()
    (here / "experiments" / "own.yaml").write_text("title: A <b>title\nx: N\nconfig: {N: [2]}")
    cli("-m", *SMALL, "Dx=10,20,25")
    cli("paper", "own", *SMALL)
    _, fresh, edited, renamed = records()
    client().update_run(renamed.run_id, name=(shorter := renamed.name.replace(" L=200", "")))
    first, *rest = ui("experiment=pinchcast").out.splitlines()
    assert f"/experiments/{fresh.experiment_id}/runs" in first
    assert [line.split()[0] for line in rest if "http" in line] == ["own", "pinchcast", "All"]
    assert rest[-1].endswith(f"tags.config_hash LIKE '{fresh.hash[:10]}%'")
    study, fresh, *_ = records()
    assert fresh.name.startswith("ao Dx=25 ")
    for words in ("bit/s/Hz", "higher is better", f"pinchcast reproduce {fresh.address}", "/sweep.png)"):
        assert words in fresh.tags[NOTE]
    assert "identical" in cli(*re.findall("`pinchcast (.+?)`", fresh.tags[NOTE])[1].split()).out
    assert "/study/own.png)" in study.tags[NOTE]
    assert client().get_experiment(study.experiment_id).tags[NOTE].startswith("A &#60;b&#62;title: [own.png]")

    client().set_tag(edited.run_id, NOTE, "Mine")
    client().set_tag(edited.run_id, NAME, "ao M=1 Dx=20")
    client().delete_tag(fresh.run_id, NOTE)
    client().set_experiment_tag(fresh.experiment_id, NOTE, "Ours")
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
    escaped = ui_pages.escaped(text)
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


def test_a_tracking_server_gets_the_views_and_descriptions(cli, spawn, store, monkeypatch):
    cli(*SMALL)
    origin = spawn("ui", "port=0").stdout.readline().split("/#")[0]
    assert "tags.`config_hash`" in fetch(origin)
    cli(*SMALL, "N=2", "experiment=later")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", origin)
    run = records()[0]
    assert NOTE not in run.tags
    link = cli("ui").out.splitlines()[0]
    assert link.startswith(f"{origin}/#/experiments/{run.experiment_id}/runs")
    tags = client().get_experiment(run.experiment_id).tags
    view = json.loads(tags[f"mlflow.sharedViewState.{link.partition('viewStateShareKey=')[2]}"])
    assert {"params.`algo.name`", "metrics.`rate_mean`", "tags.`config_hash`"} <= set(view["selectedColumns"])
    assert run.address in records()[0].tags[NOTE]
    served = json.loads(fetch(f"{origin}/ajax-api/2.0/mlflow/runs/get?run_id={run.run_id}"))
    assert served["run"]["data"]["metrics"][0]["key"] == "value_mean"
