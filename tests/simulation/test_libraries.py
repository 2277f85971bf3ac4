"""Plug-ins that bring a large library. These use small stand-ins; test_torch.py uses a real one."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading

import numpy as np
import pytest

import pinchcast
from pinchcast.config import plugins
from pinchcast.simulation import workers
from tests.helpers import SMALL, records

pytestmark = pytest.mark.usefixtures("without_plots")


def powers(algo, n_jobs):
    """Each layout's share of the power."""
    os.environ.pop("PYTEST_CURRENT_TEST", None)  # a changed environment would start new workers for each test
    results = pinchcast.simulate(pinchcast.System(M=1), algo, baseline="none", realizations=32, n_jobs=n_jobs)
    return abs(results.beamformer[:, 0]) ** 2 / 1e-3


def scaling(factor):
    return lambda problem: pinchcast.Design(problem.start_positions, factor() * problem.start_beamformer)


@pytest.mark.parametrize("file", ["big/__init__.py", "big/part.py", "big.py"])
@pytest.mark.parametrize(
    ("listing", "listed", "is_library"),
    [
        ("big-1.dist-info/RECORD", None, True),
        ("big-1.dist-info/RECORD", "__editable__.big-1.pth", False),
        ("big.egg-info/SOURCES.txt", None, False),
    ],
)
def test_an_installed_distribution_is_a_library_wherever_it_lies(here, file, listing, listed, is_library):
    module = file.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
    own = f"def solve(problem):\n    import {module}\n"
    for name, text in {file: "K = 1", listing: f"{listed or file},,", "own.py": own}.items():
        (here / name).parent.mkdir(exist_ok=True)
        (here / name).write_text(text)

    def code_after_editing(name):
        (here / name).write_text((here / name).read_text() + "\nMORE = 1\n")
        return plugins.load("algo", "own", "own.solve", {}, (str(here),)).code

    try:
        first = code_after_editing("own.py")
        assert (code_after_editing(file) == first) == is_library
        assert code_after_editing("own.py") != first
    finally:
        sys.modules.pop("big", None)


@pytest.mark.slow
def test_on_one_core_a_plugin_has_the_settings_of_the_callers_thread(store):
    algo = scaling(lambda: 0.5 if np.geterr()["under"] == "warn" else 1)
    keys = {"algo": algo, "M": 1, "baseline": "none", "realizations": 2, "n_jobs": 1}
    usual = pinchcast.load(pinchcast.run(**keys)).rate.mean()
    with np.errstate(under="warn"):
        assert pinchcast.load(pinchcast.run(**keys)).rate.mean() < usual - 0.1


@pytest.mark.process
@pytest.mark.parametrize(
    ("factor", "said"),
    [
        (lambda: getattr(np, "gain", 1), "differs"),
        (lambda: getattr(np, "gain", np.float32(0.3)), "differs"),
        (lambda: np.gain, "only the worker raises AttributeError"),
    ],
)
def test_a_setting_that_workers_lack_is_named_and_kept(monkeypatch, caplog, factor, said):
    monkeypatch.setattr(np, "gain", 0.3, raising=False)
    assert powers(scaling(factor), 2) == pytest.approx(0.09, rel=1e-12)
    assert all(words in caplog.text for words in ("algo=lambda", "layout 31", said, "n_jobs=1"))


@pytest.mark.process
def test_a_random_plugin_is_not_taken_for_a_lost_setting(caplog):
    powers(scaling(lambda: np.random.default_rng().random()), 2)
    assert caplog.text.count("not repeatable") == 1
    assert "disagree" not in caplog.text


@pytest.mark.process
@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, each process is slow to start")
@pytest.mark.parametrize(("compute", "count"), [("local", 2), ("dask", 1)])
def test_a_plugin_starts_processes_in_a_worker_as_it_does_here(cli, store, plugin, compute, count):
    body = (
        "import multiprocessing\n"
        f"assert multiprocessing.get_start_method() == {multiprocessing.get_start_method()!r}\n"
        "(child := multiprocessing.Process(target=os.getpid)).start()\n"
        "child.join()\n"
        f"assert os.getpid() != {os.getpid()} or problem.source.first == 31\n"
        "return Design(x, w)"
    )
    plugin("loader", body)
    outcome = cli(*SMALL, "algo=loader", "realizations=32", f"n_jobs={count}", f"compute={compute}")
    assert "disagree" not in outcome.err
    assert len(records()) == 1


def test_a_swallowed_interrupt_is_raised_when_the_call_ends():
    def swallow():
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            workers.on_this_thread(swallow)
        assert workers.on_this_thread(threading.get_ident) == threading.get_ident()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
