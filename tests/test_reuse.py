"""Which result is "the stored result of a hash", and what the code's fingerprint sees."""

import dataclasses
import importlib
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import pinchcast
from pinchcast.config.fingerprint import source
from pinchcast.studies import pins
from tests.helpers import ROOT, SMALL, records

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
def test_an_edit_is_computed_and_no_edit_is_reused(cli, edit, style):
    edit(1.0, style)
    cli(*JOB)
    assert "already stored" in cli(*JOB).err
    before = rate()
    edit(0.5, style)
    assert "already stored" not in cli(*JOB).err
    assert rate() < before - 0.3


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
    assert name in spawn(*JOB).communicate()[0]
    assert np.linalg.norm(
        pinchcast.load(f"{name}@{records()[0].run_id}").beamformer[0]
    ) ** 2 == pytest.approx(0.25e-3)


def test_force_starts_from_nothing_after_a_failure(cli, edit, here):
    body = "def solve(p):\n    k = open('k').read()\n    assert k != '1' or p.source.first < 40\n"
    edit(0, {"own": START + body + "    return start(p, float(k))\n"})
    (here / "k").write_text("1")
    cli(*JOB, "realizations=60", code=1)
    (here / "k").write_text("0.5")
    cli(*JOB, "realizations=60", "force=true")
    powers = [np.linalg.norm(w) ** 2 for w in pinchcast.load(records()[0].hash).beamformer]
    assert powers == pytest.approx([0.25e-3] * 60)


def test_a_forced_result_replaces_that_of_every_experiment(cli, edit, here):
    edit(0, {"own": START + "def solve(p):\n    return start(p, float(open('k').read()))\n"})
    for k, more in (("1", ["experiment=a"]), ("0.5", ["experiment=b", "force=true"])):
        (here / "k").write_text(k)
        cli(*JOB, *more)
    newer = rate()
    assert f"{newer:.3f} ±" in cli(*JOB, "experiment=a").out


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
        script = "from pinchcast.config import provenance; print(provenance.numerical_code())"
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
