"""Real processes that are killed, or that race each other."""

import os
import re
import signal

import psutil
import pytest
from mlflow import MlflowClient

from pinchcast.tracking.store import Location
from tests.helpers import SMALL, all_gone, exported, records, wait_for

pytestmark = pytest.mark.usefixtures("without_plots")

JOB = ("scenario=single", "algo=gated", "baseline=conventional", "realizations=64")
KILLED_BEFORE_THE_DATABASE_GETS_ITS_NAME = """
import os, signal, sys
from pinchcast.cli.main import run

def kill_at_the_rename(event, arguments):
    if event == "os.rename" and os.path.basename(arguments[1]) == "mlflow.db":
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(kill_at_the_rename)
run()
"""


@pytest.mark.parametrize(
    ("number", "workers"),
    [(signal.SIGINT, 2), (signal.SIGTERM, 1), (signal.SIGKILL, 2)],
    ids=["int", "term", "kill"],
)
def test_an_interrupted_sweep_goes_on_from_its_chunks(spawn, cli, store, gated, here, number, workers):
    sweep = ("-m", *JOB, "algo=ao,gated")
    process = spawn(*sweep, f"n_jobs={workers}", plots=False, forked=True)
    wait_for(
        lambda: (
            len((here / "calls").read_text().split()) > 24
            and len(list(store.glob("work/chunks/*/*.npz"))) > 2
        )
    )
    assert [run.status for run in records()] == ["RUNNING", "FINISHED"]  # a live run is left alone
    children = psutil.Process(process.pid).children(recursive=True)
    # From Python 3.14 on, the progress bar's lock starts a resource tracker, which is no worker.
    assert any("resource_tracker" not in " ".join(child.cmdline()) for child in children) == (workers > 1)
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)  # Ctrl-C reaches the whole group
    message = process.communicate()[1]
    assert process.returncode == (-number if number == signal.SIGKILL else 128 + number)
    assert "Traceback" not in message
    wait_for(lambda: all_gone(children), 20)
    assert [run.status for run in records()] == ["KILLED", "FINISHED"]

    gated.unlink()
    (here / "calls").write_text("")
    (here / "kept").mkdir()
    outcome = cli(*sweep, "n_jobs=1", "export=kept/out.json")
    assert "already stored" in outcome.err
    kept = int(re.search(r"Resuming: (\d+) of 64", outcome.err)[1])
    assert kept >= 4
    assert 0 < len((here / "calls").read_text().split()) <= 64 - kept + 4  # four calls check the kept chunks
    cli(*JOB, "n_jobs=1", "force=true", "export=unbroken.json")
    assert exported(next(here.glob("kept/*gated*"))) == exported("unbroken.json")
    assert not list(store.glob("work/*/*/*"))


@pytest.mark.slow
def test_a_damaged_chunk_is_computed_again(cli, store, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("pinchcast.simulation.chunks.Chunks.discard", lambda *arguments: None)
        cli(*SMALL, "export=whole.json")
    MlflowClient(Location.at(store).uri).delete_run(records()[0].run_id)
    (chunk,) = store.glob("work/chunks/*/*.npz")
    chunk.write_bytes(chunk.read_bytes()[:-100])
    assert "Resuming" in cli(*SMALL, "export=mended.json").err
    assert exported("mended.json") == exported("whole.json")


def test_four_commands_succeed_together_where_a_fifth_was_killed_creating_the_store(spawn, here):
    first = spawn(*SMALL, program=("-c", KILLED_BEFORE_THE_DATABASE_GETS_ITS_NAME), forked=True)
    message = first.communicate()[1]
    assert first.returncode == -signal.SIGKILL, message
    assert list(here.glob("mlruns/.*.partial"))
    assert not (here / "mlruns" / "mlflow.db").exists()
    job = (*SMALL, "baseline=all")
    processes = [spawn(*job, f"seed={seed}", plots=False, forked=True) for seed in (1, 2, 3, 3)]
    for process in processes:
        message = process.communicate()[1]
        assert process.returncode == 0, message
    runs = records()
    assert sorted((run.params["seed"], run.status) for run in runs) == [(seed, "FINISHED") for seed in "123"]
    assert len({run.experiment_id for run in runs}) == 1
    assert not list(here.glob("mlruns/.*.partial*"))
