"""Dask workers and an MLflow server, all on loopback."""

import json
import logging
import os
import signal
import socket
import subprocess
import sys
import urllib.request

import distributed
import pytest
from mlflow import MlflowClient

import pinchcast
from pinchcast.tracking.store.record import NOTE, WRITTEN
from tests.helpers import SMALL, exported, records, wait_for

pytestmark = pytest.mark.usefixtures("without_plots")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def lone_worker(spawn, address, **how):
    options = ("--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1")
    return spawn("worker", address, *options, program=("-m", "dask"), **how)


@pytest.mark.process
def test_a_local_dask_cluster_gives_the_local_results(cli, store, monkeypatch):
    job = ("N=2", "realizations=600", "n_jobs=2", "force=true")
    cli(*job, "export=local.json")
    cli(*job, "compute=dask", "export=dask.json")
    assert exported("dask.json") == exported("local.json")
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "identical" in cli("reproduce", records()[0].hash).out


def test_a_missing_dask_extra_is_a_mistake(cli, here, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "dask extra" in cli("compute=dask", code=2).err
    assert list(here.iterdir()) == []


def test_losing_a_dask_worker_changes_nothing(cli, spawn, store, gated, here):
    job = ("scenario=single", "algo=gated", "baseline=none", "realizations=64", "force=true")
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=logging.CRITICAL
    ) as cluster:
        workers = [lone_worker(spawn, cluster.scheduler_address, stderr=subprocess.DEVNULL) for _ in range(2)]
        wait_for(lambda: len(cluster.scheduler.workers) == 2)
        driver = spawn(
            *job,
            "compute=dask",
            f"compute.address={cluster.scheduler_address}",
            "export=dask.json",
            plots=False,
            forked=True,
        )
        calls = wait_for(lambda: (here / "calls").read_text().split()[24:])
        assert int(calls[0]) in [each.pid for each in workers]
        os.kill(int(calls[0]), signal.SIGKILL)
        gated.unlink()
        message = driver.communicate(timeout=120)[1]
        assert driver.returncode == 0, message
        with distributed.Client(cluster) as client:
            assert list(client.run(lambda: "mlflow" in __import__("sys").modules).values()) == [False]
    cli(*job, "n_jobs=1", "export=local.json")
    assert exported("dask.json") == exported("local.json")


def check_the_ui_of(origin, cli):
    """``ui`` prints a server's links, stores its view, and describes the runs of older releases."""
    mlflow = MlflowClient(origin)
    cli("-m", *SMALL, "Dx=10,20", "experiment=swept")
    run = records()[0]
    note, plot = run.tags[NOTE], mlflow.get_experiment(run.experiment_id).tags[NOTE]
    assert run.address in note
    assert "/sweep.png)" in note
    assert f"{run.run_id}/artifacts/sweep-" in plot
    for key in (NOTE, WRITTEN + NOTE):
        mlflow.delete_tag(run.run_id, key)
        mlflow.delete_experiment_tag(run.experiment_id, key)

    link, *_, hint = cli("ui").out.splitlines()
    assert link.startswith(f"{origin}/#/experiments/{run.experiment_id}/runs")
    assert f"{origin}/#/compare-experiments/" in hint
    run, tags = records()[0], mlflow.get_experiment(run.experiment_id).tags
    assert (run.tags[NOTE], tags[NOTE]) == (note, plot)
    assert run.name.startswith("ao Dx=20 ")
    view = json.loads(tags[f"mlflow.sharedViewState.{link.partition('viewStateShareKey=')[2]}"])
    assert {"params.`Dx`", "metrics.`rate_mean`", "tags.`config_hash`"} <= set(view["selectedColumns"])
    chart = view["compareRunCharts"][0]
    assert (chart["xaxis"]["key"], chart["yaxis"]["key"]) == ("Dx", "rate_mean")


def test_a_tracking_server_holds_the_runs_and_is_missed_when_down(cli, spawn, here, empty_store, monkeypatch):
    port, database = free_port(), here / "server.db"
    database.write_bytes((empty_store / "mlflow.db").read_bytes())
    monkeypatch.setenv("XDG_CACHE_HOME", str(here / "cache"))
    # `mlflow server` would start this app in a new process, with these variables.
    settings = {
        "_MLFLOW_SERVER_FILE_STORE": f"sqlite:///{database}",
        "_MLFLOW_SERVER_ARTIFACT_ROOT": "mlflow-artifacts:/",
        "_MLFLOW_SERVER_ARTIFACT_DESTINATION": str(here / "served"),
        "_MLFLOW_SERVER_SERVE_ARTIFACTS": "true",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    app = ("mlflow.server.fastapi_app:app", "--host=127.0.0.1", f"--port={port}")
    server = spawn(*app, program=("-m", "uvicorn"), forked=True, env=os.environ | settings)

    def up():
        try:
            return urllib.request.urlopen(f"http://127.0.0.1:{port}/health").read()
        except OSError:
            return False

    wait_for(up)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
    cli(*SMALL)
    assert "already stored" in cli(*SMALL, "experiment=another").err
    run = records()[0]
    assert pinchcast.load(run.hash).rate.mean() == pytest.approx(run.metrics["rate_mean"])
    assert "identical" in cli("reproduce", run.hash).out
    assert len(list(here.glob("served/**/results.parquet"))) == 2
    assert not (here / "mlruns" / "mlflow.db").exists()
    check_the_ui_of(f"http://127.0.0.1:{port}", cli)

    os.killpg(server.pid, signal.SIGKILL)
    wait_for(lambda: not up())
    assert "does not answer" in cli(*SMALL, code=1).err


def test_a_lone_worker_does_the_work_and_a_dead_scheduler_is_named(cli, spawn, store, gated, here):
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    options = ("--host=127.0.0.1", f"--port={port}", "--no-dashboard", "--dashboard-address=127.0.0.1:0")
    scheduler = spawn("scheduler", *options, program=("-m", "dask"), stderr=subprocess.DEVNULL)
    first = lone_worker(spawn, address, forked=True)
    job = ("scenario=single", "algo=gated", "baseline=none", "realizations=400")
    driver = spawn(*job, "compute=dask", f"compute.address={address}", forked=True)

    def callers():
        return list(map(int, (here / "calls").read_text().split()))

    wait_for(lambda: len(callers()) > 24)
    assert set(callers()) == {first.pid}
    late = lone_worker(spawn, address, forked=True)
    wait_for(lambda: late.pid in callers())
    wait_for(lambda: list(store.glob("work/chunks/*/*.npz")))
    os.killpg(scheduler.pid, signal.SIGKILL)
    message = driver.communicate(timeout=120)[1]
    assert driver.returncode == 1
    assert "has stopped answering" in message
    gated.unlink()
    assert "Resuming" in cli(*job, "n_jobs=1").err
