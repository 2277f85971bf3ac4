"""The store under deletion, damage, moves and a full disk."""

import errno
import os
import shutil
import sqlite3

import pytest
from mlflow import MlflowClient

import pinchcast
from pinchcast.tracking.store import Location, Store
from tests.helpers import SMALL, records


def client(folder="mlruns"):
    return MlflowClient(Location.at(folder).uri)


@pytest.mark.parametrize("call", ["flock", "lockf"])
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_disk_without_locks_is_named(cli, store, monkeypatch, call, code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(f"fcntl.{call}", refuse)
    for command in (SMALL, (*SMALL, "store=new"), ("runs",)):
        message = cli(*command, code=1).err
        assert "has no file locks" in message
        assert "store= to a folder on a local disk" in message


ON_A_SMALL_DISK = """
import resource
from pinchcast.cli.main import run
resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_000, 3_000_000))
run()
"""


@pytest.mark.usefixtures("store")
class TestWithOneRun:
    @pytest.fixture
    def run(self, store, cli):
        cli(*SMALL)
        return records()[0]

    @pytest.mark.slow
    def test_a_copied_store_keeps_its_artifacts_and_leaves_the_original_alone(self, run, cli, store, here):
        copy = shutil.copytree(store, here / "odd ?#%20 name")
        cli(*SMALL, "N=2", f"store={copy}")
        assert len(list(store.glob("artifacts/*"))) == 1
        shutil.rmtree(store)
        assert "already stored" in cli(*SMALL, f"store={copy}").err
        assert len(client(copy).list_artifacts(run.run_id)) == 5

    def test_a_copy_of_a_run_keeps_all_of_it(self, run, here):
        mlflow = client()
        mlflow.log_metric(run.run_id, "convergence", 1.5, step=700)
        mlflow.set_tag(run.run_id, "mlflow.note.content", "My note")
        mlflow.log_text(run.run_id, "kept", "notes/a.txt")
        with Store(Location.at("mlruns")) as opened:
            run = opened.get(run.run_id)
            copy = opened.copy(run, opened.experiment_id("other"))

        def history(record):
            points = mlflow.get_metric_history(record.run_id, "convergence")
            return sorted((point.step, point.value, point.timestamp) for point in points)

        assert history(copy) == history(run)
        assert (copy.name, copy.params, copy.metrics) == (run.name, run.params, run.metrics)
        assert {key for key in copy.tags | run.tags if copy.tags[key] != run.tags.get(key)} == {
            "pinchcast.owner",
            "reused_from",
        }
        assert {file.path for file in mlflow.list_artifacts(copy.run_id)} == {*run.checksums, "notes"}

    @pytest.mark.slow
    def test_deleted_runs_and_experiments_are_computed_again(self, run, cli):
        client().delete_run(run.run_id)
        cli("show", run.hash, code=2)
        assert "already stored" not in cli(*SMALL).err
        client().delete_experiment(run.experiment_id)
        assert "was deleted" in cli(*SMALL).err
        assert [each.status for each in records()] == ["FINISHED"]
        assert client().get_experiment(run.experiment_id).lifecycle_stage == "deleted"

    @pytest.mark.slow
    def test_a_damaged_artifact_is_named_and_then_replaced(self, run, cli, store):
        (table,) = store.glob("artifacts/*/artifacts/results.parquet")
        table.write_bytes(table.read_bytes().replace(b"\x40", b"\x41", 1))
        assert "results.parquet of run" in cli("show", run.hash, code=1).err
        assert "is damaged" in cli(*SMALL).err
        assert pinchcast.load(run.hash).rate.mean() == pytest.approx(run.metrics["rate_mean"])
        assert "DAMAGED" in cli("runs").out

    @pytest.mark.slow
    def test_a_result_of_other_numerical_code_is_not_reused(self, run, cli):
        client().set_tag(run.run_id, "numerical_code", "older")
        assert "code has changed" in cli(*SMALL).err
        assert len(records()) == 2

    def test_a_copy_of_a_newer_format_is_refused_and_unchanged(self, run, cli, store, here):
        client().set_experiment_tag(run.experiment_id, "pinchcast.format", "99")
        database = shutil.copytree(store, here / "copy") / "mlflow.db"
        before = database.read_bytes()
        assert "upgrade pinchcast" in cli(*SMALL, "store=copy", code=1).err
        assert database.read_bytes() == before

    def test_a_read_only_store_is_read_and_not_written(self, run, cli, store, monkeypatch):
        def contents():
            return {path: path.is_file() and path.read_bytes() for path in store.rglob("*")}

        before = contents()
        monkeypatch.setattr("os.access", lambda path, mode: mode != os.W_OK)  # modes would not stop root
        assert run.name in cli("show", run.hash).out
        assert len(pinchcast.load(run.hash)) == 8
        assert "store=" in cli(*SMALL, "N=2", code=1).err
        assert contents() == before

    def test_a_store_that_refuses_new_runs_is_closed(self, run, here, monkeypatch):
        (temporary := here / "temporary").mkdir()  # a read-only store is read from a copy in this folder
        monkeypatch.setattr("tempfile.tempdir", str(temporary))
        monkeypatch.setattr("os.access", lambda path, mode: mode != os.W_OK)
        with pytest.raises(pinchcast.PinchcastError) as refusal:  # its traceback keeps the store alive
            pinchcast.run(*SMALL, "N=2")
        assert "read-only" in str(refusal.value)
        assert list(temporary.iterdir()) == []

    def test_a_full_disk_is_named_and_loses_nothing(self, run, cli, spawn):
        job = (*SMALL, "realizations=15000", "n_jobs=1")
        process = spawn(*job, program=("-c", ON_A_SMALL_DISK), forked=True)
        message = process.communicate()[1]
        assert process.returncode == 1
        assert "is full" in message
        assert "Traceback" not in message
        assert "Resuming: 15000 of 15000" in cli(*job).err
        assert [each.status for each in records()] == ["FINISHED", "FAILED", "FINISHED"]


def test_a_damaged_database_is_named_and_left_alone(cli, store):
    (store / "mlflow.db").write_bytes(b"not a database" * 100)
    assert "mlflow.db is damaged" in cli("runs", code=1).err
    assert (store / "mlflow.db").read_bytes() == b"not a database" * 100


@pytest.mark.slow
def test_a_database_of_an_older_mlflow_is_upgraded_with_a_backup(cli, store):
    from alembic import command
    from mlflow.store.db import utils

    cli(*SMALL)
    command.downgrade(utils._get_alembic_config(Location.at(store).uri), "-1")
    assert "already stored" in cli(*SMALL).err
    assert "Upgrading" in cli(*SMALL, "N=2").err
    (backup,) = store.glob("*.bak")
    assert sqlite3.connect(backup).execute("SELECT count(*) FROM runs").fetchone() == (1,)
    assert "already stored" in cli(*SMALL).err


@pytest.mark.slow
def test_a_notebook_can_delete_its_store_and_start_again(store):
    pinchcast.run(*SMALL)
    shutil.rmtree(store)
    name = pinchcast.run(*SMALL, "N=2")
    assert [run.hash for run in records()] == [name]


@pytest.mark.parametrize("experiment", ["Default", "clicked"])
@pytest.mark.slow
def test_a_move_is_followed_in_experiments_that_mlflow_made(cli, store, here, experiment):
    cli("runs")
    with sqlite3.connect(store / "mlflow.db") as db:  # where the UI puts an experiment
        for number, name, root in [(7, "clicked", store), (8, "foreign", here / "elsewhere")]:
            db.execute(
                "INSERT INTO experiments (experiment_id, name, artifact_location, lifecycle_stage) "
                "VALUES (?, ?, ?, 'active')",
                [number, name, f"{root.as_uri()}/artifacts/{number}"],
            )
    cli(*SMALL, f"experiment={experiment}")
    store.rename("moved")
    cli("show", records("moved")[0].hash, "store=moved")
    cli(*SMALL, "N=2", "experiment=clicked", "store=moved")
    assert not store.exists()
    assert "elsewhere" in client("moved").get_experiment("8").artifact_location


@pytest.mark.slow
def test_compare_shows_a_key_whose_values_differ_only_far_behind(cli, store, plugin):
    plugin("long", "return Design(x, w)", "table: []\n")
    for last in (1, 2):
        cli(*SMALL, "algo=long", "n_jobs=1", f"algo.table=[{'0.123456789012,' * 350}{last}]")
    text = cli("compare", *(run.hash for run in records())).out
    assert "algo.table" in text
    assert len(text) < 2000
