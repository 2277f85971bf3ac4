"""Which result is "the stored result of a hash", and what the code's fingerprint sees."""

import dataclasses
import importlib
import linecache
import os
import shutil
import subprocess
import sys
import types

import numpy as np
import pytest

import pinchcast
from pinchcast.config import plugins
from pinchcast.config.fingerprint import provenance, source
from pinchcast.simulation import evidence, workers
from pinchcast.studies import pins
from tests.helpers import ROOT, SMALL, records

pytestmark = pytest.mark.usefixtures("without_plots")

JOB = (*SMALL[2:], "scenario=single", "algo=own", "n_jobs=1")
START = "def start(p, k):\n    return Design(p.start_positions, k * p.start_beamformer)\n"
STYLES = {
    "function": {"own": START + "def solve(p):\n    return start(p, KVALUE)\n"},
    "partial": {"own": START + "import functools\nsolve = functools.partial(start, k=KVALUE)\n"},
    "object": {
        "own": "import lib\nsolve = lib.Scaled()\n",
        "lib": START + "class Scaled:\n    def __call__(self, p):\n        return start(p, KVALUE)\n",
    },
    "decorated": {
        "own": "import lib\n@lib.timed\ndef solve(p):\n    return lib.start(p, KVALUE)\n",
        "lib": START + "def timed(f):\n    return lambda p: f(p)\n",
    },
}


@pytest.fixture
def edit(store, here):
    (here / "conf" / "algo").mkdir(parents=True)
    (here / "conf" / "algo" / "own.yaml").write_text("_target_: own.solve\n")

    def write(k, style="function"):
        for name, text in (STYLES[style] if isinstance(style, str) else style).items():
            (here / f"{name}.py").write_text(
                "from pinchcast import Design\n" + text.replace("KVALUE", str(k))
            )

    return write


def rate():
    return records()[0].metrics["rate_mean"]


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.slow
def test_an_edit_is_computed_and_no_edit_is_reused(cli, edit, style):
    edit(1.0, style)
    cli(*JOB)
    assert "already stored" in cli(*JOB).err
    before = rate()
    edit(0.5, style)
    assert "already stored" not in cli(*JOB).err
    assert rate() < before - 0.3


@pytest.mark.slow
def test_after_an_undo_every_command_takes_the_run_of_the_present_code(cli, edit):
    for k in (1.0, 0.5, 1.0):
        edit(k)
        last = cli(*JOB)
    second, first = records()
    shown = f"{first.metrics['rate_mean']:.3f}"
    assert "already stored" in last.err
    assert pinchcast.load(first.hash).rate.mean() == pytest.approx(first.metrics["rate_mean"])
    for outcome in (last, cli("show", first.hash), cli("compare", first.hash)):
        assert shown in outcome.out
        assert "has 2 results" in outcome.err
    assert "identical" in cli("reproduce", first.hash).out
    assert second.address in cli("runs").out
    assert f"{second.metrics['rate_mean']:.3f}" in cli("show", second.address).out


def test_old_code_in_memory_is_never_stored_as_the_new(edit, spawn, here):
    edit(1.0)
    sys.path.insert(0, str(here))
    importlib.import_module("own")
    edit(0.5)
    name = pinchcast.run(*JOB)
    assert name in spawn(*JOB, forked=True).communicate()[0]
    assert np.linalg.norm(
        pinchcast.load(f"{name}@{records()[0].run_id}").beamformer[0]
    ) ** 2 == pytest.approx(0.25e-3)


@pytest.mark.slow
def test_force_starts_from_nothing_after_a_failure(cli, edit, here):
    body = "def solve(p):\n    k = open('k').read()\n    assert k != '1' or p.source.first < 40\n"
    edit(0, {"own": START + body + "    return start(p, float(k))\n"})
    (here / "k").write_text("1")
    cli(*JOB, "realizations=60", code=1)
    (here / "k").write_text("0.5")
    cli(*JOB, "realizations=60", "force=true")
    powers = [np.linalg.norm(w) ** 2 for w in pinchcast.load(records()[0].hash).beamformer]
    assert powers == pytest.approx([0.25e-3] * 60)


@pytest.mark.slow
def test_a_forced_result_replaces_that_of_every_experiment(cli, edit, here):
    edit(0, {"own": START + "def solve(p):\n    return start(p, float(open('k').read()))\n"})
    for k, more in (("1", ["experiment=a"]), ("0.5", ["experiment=b", "force=true"])):
        (here / "k").write_text(k)
        cli(*JOB, *more)
    newer = rate()
    assert f"{newer:.3f} ±" in cli(*JOB, "experiment=a").out


READERS = {
    "algo": "def solve(p):\n    return start(p, value())\n",
    "baseline": "def solve(p):\n    return start(p, value())\n",
    "channel": "def solve(links):\n    return value() + 0 * links.distance\n",
}
FILE = "def value():\n    print(file=open('calls', 'a'))\n    return float(open('k').read())\n"


def reader(here, kind, value=FILE):
    """A job whose plug-in of this kind depends on ``value()``."""
    (here / "conf" / kind).mkdir(parents=True)
    (here / "conf" / kind / "own.yaml").write_text("_target_: own.solve\n")
    (here / "own.py").write_text("from pinchcast import Design\n" + START + value + READERS[kind])
    (here / "k").write_text("1")
    return (*SMALL, "n_jobs=1", f"{kind}=own")


@pytest.mark.parametrize("kind", READERS)
@pytest.mark.slow
def test_a_changed_data_file_is_seen_but_its_last_bits_are_not(cli, store, here, kind):
    job = reader(here, kind)
    cli(*job)
    assert "already stored" in cli(*job).err
    if kind != "channel":  # there, a last bit may send the search elsewhere
        (here / "k").write_text("0.999999999999")
        assert "already stored" in cli(*job).err
    (here / "k").write_text("0.5")
    assert f"out of date: with {kind}=own" in cli(*job).err
    new, old = (run.metrics["own_rate_mean" if kind == "baseline" else "rate_mean"] for run in records())
    assert new < old - 0.1
    (here / "k").unlink()
    assert "FileNotFoundError" in cli(*job, code=1).err


@pytest.mark.slow
def test_a_changed_environment_variable_is_seen(cli, store, here, monkeypatch):
    job = reader(here, "channel", "import os\ndef value():\n    return float(os.environ['GAIN'])\n")
    for gain, word in (("1", "bit/s/Hz"), ("1", "already stored"), ("0.5", "out of date")):
        monkeypatch.setenv("GAIN", gain)
        assert word in cli(*job).err


@pytest.mark.slow
def test_the_check_costs_a_few_layouts_and_reading_costs_none(cli, store, here, monkeypatch):
    job = (*reader(here, "algo"), "realizations=40")
    cli(*job)
    (here / "calls").write_text("")
    cli("show", records()[0].hash)
    pinchcast.load(records()[0].hash)
    assert (here / "calls").read_text() == ""
    cli(*job)
    assert len((here / "calls").read_text()) == 4  # the first layout is solved twice
    cli(*SMALL)
    monkeypatch.delattr(workers.Workers, "map")
    assert "already stored" in cli(*SMALL).err


@pytest.mark.parametrize("cache", ["functools.lru_cache", "numba.njit"])
@pytest.mark.slow
def test_what_a_cached_helper_remembered_is_not_served_after_a_restart(cli, store, here, cache):
    value = f"import functools, numba\nK = float(open('k').read())\n@{cache}\ndef value():\n    return K\n"
    job = reader(here, "algo", value)
    cli(*job)
    before = rate()
    (here / "k").write_text("0.5")
    sys.modules["own"].K = 0.5
    cli(*job)
    del sys.modules["own"]
    assert "out of date" in cli(*job).err
    assert rate() < before - 0.1


def test_an_upgraded_library_without_a_version_is_seen(cli, store, here):
    (library := here / "site-packages").mkdir()
    sys.path.append(str(library))
    job = reader(here, "algo", "def value():\n    import gains\n    return gains.K\n")
    (library / "gains.py").write_text("K = 1\n")
    cli(*job)
    (library / "gains.py").write_text("K = 0.5\n")
    del sys.modules["gains"]
    assert "out of date" in cli(*job).err


def test_the_chunks_of_a_failed_attempt_are_checked(cli, edit, here):
    body = "def solve(p):\n    k = open('k').read()\n    assert k != '1' or p.source.first < 40\n"
    edit(0, {"own": START + body + "    return start(p, float(k))\n"})
    (here / "k").write_text("1")
    cli(*JOB, "realizations=60", code=1)
    (here / "k").write_text("0.5")
    assert "Starting again" in cli(*JOB, "realizations=60").err
    powers = [np.linalg.norm(w) ** 2 for w in pinchcast.load(records()[0].hash).beamformer]
    assert powers == pytest.approx([0.25e-3] * 60)


@pytest.mark.process
def test_workers_follow_the_callers_folder_and_environment(here, monkeypatch):
    def scaled(problem):
        with open("k") as file:
            k = float(file.read()) * float(os.environ["GAIN"])
        return pinchcast.Design(problem.start_positions, k * problem.start_beamformer)

    for in_file, in_environment in ((1, 1), (0.5, 1), (0.5, 0.5)):
        (folder := here / str(in_file)).mkdir(exist_ok=True)
        (folder / "k").write_text(str(in_file))
        monkeypatch.chdir(folder)
        monkeypatch.setenv("GAIN", str(in_environment))
        results = pinchcast.simulate(
            pinchcast.System(M=1), scaled, baseline="none", realizations=32, n_jobs=2
        )
        assert abs(results.beamformer) ** 2 == pytest.approx(1e-3 * (in_file * in_environment) ** 2)


def test_a_remote_worker_reads_the_callers_folder_or_nothing(here):
    (here / "k").touch()
    elsewhere = ("another host", 0)
    assert workers._as_caller(os.listdir, elsewhere, str(here / "absent"))[0] == []
    assert workers._as_caller(os.listdir, elsewhere, str(here))[0] == ["k"]


def test_every_column_but_the_time_is_compared():
    saved = types.SimpleNamespace(seconds=np.ones(2), value=np.array([1e-12, np.nan]))
    for row, value, changed in ((0, 1e-12, None), (0, 2e-12, "value"), (1, np.nan, None), (1, 0, "value")):
        now = types.SimpleNamespace(seconds=np.zeros(1), value=np.array([value]))
        assert evidence.changed_column(now, saved, row) == changed


def test_a_cell_counts_by_its_text_and_constants(monkeypatch):
    def fingerprint(cell):
        cell += "def solve(p):\n    seen.append(p)\n    return helper()\n"
        monkeypatch.setitem(sys.modules, "__main__", notebook := types.ModuleType("__main__"))
        monkeypatch.setitem(linecache.cache, "<cell>", (len(cell), None, cell.splitlines(True), "<cell>"))
        exec(compile(cell, "<cell>", "exec"), vars(notebook))
        return plugins.from_python("algo", notebook.solve, {}).code

    cell = "seen = []\nK = 1\ndef helper():\n    return K + 1\n"
    assert fingerprint(cell) == fingerprint(cell.replace("+ 1", "+ 1  # one").replace("[]", "[0]"))
    assert (
        len({fingerprint(each) for each in (cell, cell.replace("+", "-"), cell.replace("= 1", "= 2"))}) == 3
    )


def test_a_result_computed_while_pinchcast_was_edited_is_not_reused(cli, store, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(provenance, "edited", lambda: "rate.py")
        assert "rate.py has changed" in cli(*SMALL).err
    assert "already stored" not in cli(*SMALL).err


def test_comments_docstrings_and_formatting_do_not_count(here):
    texts = [
        "def f(a):\n    return a + 1\n",
        '"""Doc."""\ndef f(\n  a,\n):\n  "Doc."\n  return (a +\n 1)  # one\n',
    ]
    texts.append("def f(a):\n    return a + 2\n")
    digests = []
    for text in texts:
        (here / "f.py").write_text(text)
        digests.append(source.read(here / "f.py").digest)
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.process
def test_moving_a_numerical_file_keeps_the_fingerprint_and_changing_one_does_not(here):
    package = shutil.copytree(
        ROOT / "src" / "pinchcast", here / "pinchcast", ignore=lambda *_: ["__pycache__"]
    )

    def fingerprint():
        script = "from pinchcast.config.fingerprint import provenance; print(provenance.numerical_code())"
        return subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": str(here)}
        )

    before = fingerprint()
    (package / "theory" / "bounds.py").rename(package / "solvers" / "bounds.py")
    for path in package.rglob("*.py"):
        text = path.read_text("utf-8").replace("pinchcast.theory.bounds", "pinchcast.solvers.bounds")
        path.write_text(f"# A comment\n{text}", "utf-8")
    assert fingerprint() == before
    bounds = package / "solvers" / "bounds.py"
    bounds.write_text(bounds.read_text("utf-8").replace("_MAX_POINTS = 4096", "_MAX_POINTS = 4095"), "utf-8")
    assert fingerprint() != before


@pytest.mark.parametrize(("shift", "outcome"), [(0.002, "within tolerance"), (0.02, "different")])
def test_a_pin_of_another_release_is_judged_by_its_means(cli, monkeypatch, shift, outcome):
    pin = next(pin for pin in pins.read() if pin.source.endswith("linear"))
    metrics = pin.metrics | {"rate_mean": pin.metrics["rate_mean"] + shift}
    monkeypatch.setattr(pins, "read", lambda: [dataclasses.replace(pin, metrics=metrics, code="older")])
    text = cli("reproduce", pin.hash, code=int(outcome == "different")).out
    assert f"The code has changed since then.\n{outcome}" in text
