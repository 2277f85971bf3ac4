"""The last commit on Windows CPython under Wine. Run by ``make test-windows``.

The clone has CRLF line endings, as Git for Windows makes them.
Its path has a space and letters that are not ASCII.
"""

import re
import subprocess
import time

import pandas
import pytest

from tests.helpers import ROOT
from tests.platforms import wine

pytestmark = pytest.mark.windows

SMALL = ["M=1", "N=2", "K=2", "baseline=none"]
HOLDING = """
import subprocess, sys
with open(sys.argv[1]):  # like Excel, this lets others read the file, but not replace it
    sys.exit(subprocess.run([sys.executable, *sys.argv[2:]]).returncode)
"""
PLUGIN = """
import os, pathlib, time
from pinchcast import Design

def solve(problem):
    calls = pathlib.Path(f"call-{os.getpid()}")
    with calls.open("a") as file:
        file.write("x")
    while pathlib.Path("gate").exists() and calls.stat().st_size > 24:
        pathlib.Path("waiting").touch()
        time.sleep(0.1)
    return Design(problem.start_positions, problem.start_beamformer * problem.rng.random())
"""


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    wine.set_up()
    folder = tmp_path_factory.mktemp("windows") / "Jörg Müller" / "pinchcast"
    wine.call("git", "clone", "--config", "core.autocrlf=true", ROOT, folder)
    assert b"\r\n" in (folder / "run.py").read_bytes()
    install = ["install", "--no-index", "--no-build-isolation", "-c", "constraints.txt", "-e", "."]
    wine.call(*wine.PYTHON, "-m", "pip", *install, cwd=folder, env=wine.ENVIRONMENT)
    (folder / "own.py").write_text(PLUGIN)
    (folder / "conf" / "algo" / "own.yaml").write_text("_target_: own.solve\n")
    return folder


def run(clone, *words, holding=None, code=0):
    holder = ["-c", HOLDING, holding] if holding else []
    return wine.call(*wine.PYTHON, *holder, "run.py", *words, cwd=clone, env=wine.ENVIRONMENT, code=code)


def take_calls(clone):
    """How often each process has called the plug-in since the last time."""
    counts = []
    for path in clone.glob("call-*"):
        counts.append(path.stat().st_size)
        path.unlink()
    return counts


def test_the_sweep_gives_the_rates_and_hashes_of_the_readme(clone):
    out = run(clone, "-m", "algo=ao,mm", "N=4,8,12").stdout
    readme = (clone / "README.md").read_text(encoding="utf-8")
    rows = re.findall(r"^(?:ao|mm) +\d+ +(\S+ ± \S+) .* (\w{10})$", readme, re.MULTILINE)
    assert len(rows) == 6
    for rate, config_hash in rows:
        assert re.search(f"{rate} .* {config_hash}", out), out


def test_a_few_layouts_have_a_time(clone):
    out = run(clone, "algo=mm", "baseline=none", "realizations=2").stdout
    assert float(re.search(r"([\d.]+) ms per layout", out)[1]) > 0


def test_a_plugin_runs_on_processes(clone):
    job = ["algo=own", *SMALL, "realizations=64", "force=true"]
    run(clone, *job, "n_jobs=1", "export=one.csv")
    assert len(take_calls(clone)) == 1
    run(clone, *job, "n_jobs=2", "export=two.csv")
    assert len(take_calls(clone)) > 1
    assert rates(clone / "one.csv") == rates(clone / "two.csv")


def rates(path):
    return list(pandas.read_csv(path)["rate"])


def test_a_report_that_is_held_open_is_named_and_the_results_are_printed(clone):
    sweep = ["-m", *SMALL, "seed=1,2", "realizations=4", "store=held-open"]
    run(clone, *sweep)
    (sheet,) = clone.glob("held-open/reports/*/sweep.csv")
    done = run(clone, *sweep, "force=true", holding=sheet.relative_to(clone))
    assert "sweep.csv could not be replaced" in done.stderr
    assert done.stdout.count("±") >= 2

    paper = ["paper", "single_users", "realizations=4", "store=held-open"]
    first = run(clone, *paper)
    (sheet,) = clone.glob("held-open/reports/*/claims.csv")
    done = run(clone, *paper, holding=sheet.relative_to(clone))
    assert "claims.csv could not be replaced" in done.stderr
    assert done.stdout == first.stdout


def test_an_export_that_is_held_open_is_named_and_the_result_is_printed(clone):
    (clone / "open.csv").write_text("earlier")
    done = run(clone, *SMALL, "realizations=4", "export=open.csv", holding="open.csv", code=1)
    assert re.search("export=open.csv could not be written.* close it", done.stderr)
    assert "bit/s/Hz" in done.stdout
    assert (clone / "open.csv").read_text() == "earlier"


def test_a_killed_run_goes_on_from_its_finished_chunks(clone):
    layouts = 64
    job = ["algo=own", *SMALL, f"realizations={layouts}", "seed=7", "n_jobs=1"]
    (clone / "gate").touch()
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    command = [*wine.PYTHON, "run.py", *job]
    with subprocess.Popen(command, cwd=clone, env=wine.ENVIRONMENT, **pipes) as process:
        while process.poll() is None and not (clone / "waiting").exists():
            time.sleep(0.1)
        process.kill()
    assert (clone / "waiting").exists()
    (clone / "gate").unlink()
    take_calls(clone)
    run(clone, *job, "export=resumed.csv")
    assert 0 < sum(take_calls(clone)) < layouts
    run(clone, *job, "force=true", "export=whole.csv")
    assert rates(clone / "resumed.csv") == rates(clone / "whole.csv")
